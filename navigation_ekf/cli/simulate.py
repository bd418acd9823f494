"""`navigation-ekf simulate`: a CSV recording of a scenario, with its truth."""

import argparse
from pathlib import Path

from navigation_ekf.cli.numbers import add_lever_arm, within
from navigation_ekf.cli.options import add_force_argument

SCENARIO_NAMES = (
    "rest, hover, spin, car, car-backwards, car-sideways, straight, multirotor, helicopter, "
    "fixed-wing, accelerating, weave, exponential, thesis-1 to thesis-8"
)
_DURATION_S = 120.0
_MAX_IMU_SAMPLES = 5_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"one of {SCENARIO_NAMES}")
    add("--out", metavar="DIR", type=Path, required=True, help="folder for the recording")
    add(
        "--duration",
        metavar="SECONDS",
        type=within(1, 86400),
        help="default: 120, or 10 for the manoeuvres that gather speed without end",
    )
    add("--seed", type=within(0, 2**63, int), default=0, help="of noise and biases (default: 0)")
    add("--imu-rate", metavar="HZ", type=within(1, 2000), default=100.0, help="default: 100")
    add_lever_arm(parser)
    add_force_argument(parser)
    add("--gnss-delay", metavar="SECONDS", type=within(0, 1), default=0.0, help="default: 0")
    add(
        "--site",
        metavar=("LAT", "LON", "HEIGHT"),
        type=float,
        nargs=3,
        help="degrees and metres (default: Colorado, or Edmonton for the thesis's manoeuvres)",
    )
    add(
        "--sensors",
        metavar="A,B",
        default="mag,velocity",
        help="besides IMU and fixes, by their names in the setting `aids`, or none "
        "(default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from navigation_ekf import sim
    from navigation_ekf.core.geometry.frames import flip
    from navigation_ekf.core.settings.parameters import Parameter
    from navigation_ekf.errors import InputError
    from navigation_ekf.recordings.outputs.csv_recording import refuse_real_data, write_recording
    from navigation_ekf.sim.thesis import MANOEUVRES

    known = ("velocity", *sim.OPTIONAL_SENSORS, "none")
    choices = Parameter("--sensors", "names", None, "", "", choices=known)
    sensors = choices.checked(args.sensors)
    trajectory = sim.scenario(args.scenario, args.site and sim.Site(*args.site))
    longest_s = _MAX_IMU_SAMPLES / args.imu_rate
    duration_s = _DURATION_S
    if args.scenario in MANOEUVRES and MANOEUVRES[args.scenario].runs_away:
        duration_s, longest_s = 10.0, 15.0
    duration_s = args.duration or duration_s
    if duration_s > longest_s:
        raise InputError(
            f"--duration: {args.scenario} at {args.imu_rate:g} Hz can last at most {longest_s:g} s"
        )
    if not args.force:
        refuse_real_data(args.out)
    gnss = sim.Gnss(
        lever_arm_frd_m=tuple(flip(args.lever_arm or (0, 0, 0))),
        delay_s=args.gnss_delay,
        velocity="velocity" in sensors,
    )
    simulation = sim.simulate(
        trajectory,
        duration_s,
        seed=args.seed,
        imu=sim.Imu(rate_hz=args.imu_rate),
        gnss=gnss,
        **{
            name: model() if name in sensors else None
            for name, model in sim.OPTIONAL_SENSORS.items()
        },
    )
    truth = simulation.truth
    place = [truth.lat_rad, truth.lon_rad, truth.height_m]
    write_recording(
        args.out,
        simulation.samples,
        truth=np.column_stack([truth.t, *place, truth.velocity_ned_m_s, truth.rpy_rad]),
        settings=simulation.settings,
        force=args.force,
        about={
            "source": {"scenario": args.scenario, "seed": args.seed},
            "reference": "the exact truth of the simulation",
            "first_accel_bias_frd": truth.accel_bias_frd_m_s2[0].round(6).tolist(),
            "first_gyro_bias_frd": truth.gyro_bias_frd_rad_s[0].round(8).tolist(),
        },
    )
    print(f"{args.out}: {duration_s:g} s of {args.scenario}; the truth is in reference.csv")
    return 0
