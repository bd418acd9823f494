"""`navigation-ekf simulate`: a CSV recording of a scenario, with its truth."""

import argparse

import numpy as np

from navigation_ekf import sim
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.settings.parameters import Parameter
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.outputs.csv_recording import refuse_real_data, write_recording
from navigation_ekf.sim.thesis import MANOEUVRES

_DURATION_S = 120.0
_MAX_IMU_SAMPLES = 5_000_000


def run(args: argparse.Namespace) -> int:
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
