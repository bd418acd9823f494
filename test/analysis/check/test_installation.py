"""Each test simulates an installation with one fault, and checks it under the wrong settings."""

import numpy as np
import pytest
from transforms3d.euler import euler2mat

from navigation_ekf.analysis.check import Level, check_installation, cures
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.sim import Gnss, Imu, Magnetometer, Trajectory, scenarios, simulate

pytestmark = pytest.mark.filterwarnings("error")
DATE = {"date": "2025-06-01"}
WEAVING = Trajectory(
    lambda t: (10 * np.sin(0.5 * t), 8 * np.sin(0.7 * t), np.sin(0.4 * t)),
    lambda t: (0.4 * np.sin(1.3 * t), 0.3 * np.sin(1.7 * t), np.sin(0.9 * t)),
)


def checked(samples, settings=()):
    return {f.check: f for f in check_installation(samples, DATE | dict(settings))}


def problems(samples, settings=()):
    return {name: f for name, f in checked(samples, settings).items() if f.is_problem}


def cured(samples, settings=()):
    """The problems, after making sure that their lines make them go away."""
    found = problems(samples, settings)
    assert not problems(samples, dict(settings) | cures(found.values()))
    return found


def altered(kind, change, scenario="multirotor", duration_s=60, **sensors):
    samples = simulate(scenario, duration_s, **sensors).samples
    streams = {each.name.lower(): samples.of(each) for each in Kind}
    streams[kind.name.lower()] = change(streams[kind.name.lower()])
    return Samples.merge(**streams)


@pytest.mark.parametrize(
    "scenario",
    [
        "rest",
        "spin",
        "car",
        "car-backwards",
        "car-sideways",
        "straight",
        "multirotor",
        "fixed-wing",
    ],
)
@pytest.mark.parametrize(
    "sensors",
    [
        {},
        {"gnss": Gnss(rate_hz=1, position_sigma_m=1.5, velocity_sigma_m_s=0.2), "seed": 1},
        {
            "gnss": Gnss(lever_arm_frd_m=(0.8, -0.4, -0.5), delay_s=0.2, velocity=False),
            "imu": Imu(position_frd_m=(-0.3, 0.2, 0.1), mounting_rpy_rad=(np.pi / 2, 0.2, 1.0)),
            "seed": 2,
        },
    ],
    ids=["plain", "single point", "mounted"],
)
def test_a_clean_simulation_shows_nothing(scenario, sensors):
    run = simulate(scenario, 80, **sensors)
    assert not problems(run.samples, run.settings.given)


def test_at_rest_it_says_what_the_data_cannot_tell():
    found = checked(simulate("rest", 60, gnss=Gnss(delay_s=0.3, lever_arm_frd_m=(1, 0, 0))).samples)
    for name in ("gnss.position_delay", "gnss.velocity_delay", "lever_arm", "imu.mounting_yaw"):
        assert found[name].level == Level.UNDECIDED
        assert not found[name].settings


@pytest.mark.parametrize("scenario", ["car", "multirotor", "fixed-wing"])
@pytest.mark.parametrize(("position_s", "velocity_s"), [(0.08, 0.2), (0.7, 0.7), (-0.15, 0.05)])
def test_delays_are_found_to_20_ms(scenario, position_s, velocity_s):
    run = simulate(scenario, 120, gnss=Gnss(delay_s=position_s, velocity_delay_s=velocity_s))
    truth = {"gnss.position_delay": position_s, "gnss.velocity_delay": velocity_s}
    assert cures(cured(run.samples).values()) == pytest.approx(truth, abs=0.02)


def test_a_delay_is_found_without_velocity_and_among_outliers():
    def with_outliers(fixes):
        fixes[::37, 1] += 30 / 6.4e6
        return fixes

    samples = altered(
        Kind.POSITION, with_outliers, "car", 120, gnss=Gnss(delay_s=0.25, velocity=False)
    )
    assert cures(cured(samples).values()) == pytest.approx({"gnss.position_delay": 0.25}, abs=0.02)


@pytest.mark.parametrize(
    ("trajectory", "arm_frd_m"),
    [(scenarios.car(speed_m_s=4), (0.8, -0.6, 0)), (WEAVING, (-0.6, 0.48, -0.64))],
    ids=["car", "rolling"],
)
def test_a_lever_arm_of_1_m_is_found_to_5_cm(trajectory, arm_frd_m):
    run = simulate(trajectory, 240, gnss=Gnss(lever_arm_frd_m=arm_frd_m, delay_s=0.1))
    settings = cures(cured(run.samples).values())
    assert np.linalg.norm(np.subtract(settings["lever_arm"], run.settings["lever_arm"])) < 0.05
    assert settings["gnss.position_delay"] == pytest.approx(0.1, abs=0.02)


def test_the_height_of_an_antenna_on_level_ground_stays_as_configured():
    run = simulate("car", 120, gnss=Gnss(lever_arm_frd_m=(1, 0, -1.5)))
    finding = cured(run.samples, {"lever_arm": [0, 0, 1.2]})["lever_arm"]
    assert finding.settings["lever_arm"] == pytest.approx([1, 0, 1.2], abs=0.1)
    assert finding.measured["lever_arm_m"][2] is None
    assert "does not show how far up" in finding.evidence


@pytest.mark.parametrize(
    "rpy",
    [(np.pi, 0, 0), (np.pi, 0, np.pi), (np.pi / 2, 0, np.pi / 2), (0, -np.pi / 2, 0), (0, 0.8, 0)],
)
def test_a_mounting_is_found_with_its_yaw(rpy):
    run = simulate("car", 60, imu=Imu(mounting_rpy_rad=rpy))
    found = cured(run.samples)
    assert list(found) == ["imu.mounting"]
    ours, truth = cures(found.values())["imu.rotation"], run.settings["imu.rotation"]
    assert euler2mat(*ours) == pytest.approx(euler2mat(*truth), abs=0.02)


@pytest.mark.parametrize("pitch_at_rest", [0, np.pi / 2], ids=["PX4's axes", "ArduPilot's"])
def test_a_tailsitter_is_no_fault_of_mounting(pitch_at_rest):
    flight = Trajectory(
        lambda t: (30 * np.logaddexp(0, (t - 15) / 2), 0, -0.5 * t),
        lambda t: (0, pitch_at_rest - 0.7 * (1 + np.tanh((t - 15) / 3)), 0),
    )
    samples = simulate(flight, 50).samples
    finding = checked(samples)["imu.mounting"]
    assert finding.level == Level.PASSED and "tailsitter" in finding.title
    if pitch_at_rest:
        hovering = checked(samples[samples.table[:, 1] < 9])["imu.mounting"]
        assert "unless this is a tailsitter" in hovering.title


def test_axes_are_quoted_as_the_log_has_them():
    on_its_side = simulate("rest", 10, imu=Imu(mounting_rpy_rad=(np.pi / 2, 0, 0))).samples
    for in_ros_axes, name in (False, "-y"), (True, "+y"):
        found = {f.check: f for f in check_installation(on_its_side, in_ros_axes=in_ros_axes)}
        assert f"its {name} axis points up" in found["imu.mounting"].title


def test_a_yaw_is_a_fault_only_of_a_vehicle_that_travels_nose_first():
    samples = simulate("car", 60, imu=Imu(mounting_rpy_rad=(0, 0, 0.5))).samples
    assert checked(samples)["imu.mounting_yaw"].level == Level.UNDECIDED
    finding = cured(samples, {"vehicle": "wheeled"})["imu.mounting_yaw"]
    assert finding.settings["imu.rotation"] == pytest.approx([0, 0, -0.5], abs=0.02)


@pytest.mark.parametrize("scenario", ["rest", "car", "multirotor"])
def test_wrong_units_are_found_all_at_once(scenario):
    samples = simulate(scenario, 60).samples
    samples.table[samples.table[:, 0] == Kind.IMU, 2:8] *= np.repeat([180 / np.pi, 1 / 9.80665], 3)
    samples.table[samples.table[:, 0] == Kind.MAG, 2:] *= 1e6
    expected = {"imu.accel_unit": "g", "imu.gyro_unit": "deg/s", "mag.unit": "uT"}
    assert cures(cured(samples).values()) == expected


@pytest.mark.parametrize("scenario", ["rest", "spin", "straight", "car"])
def test_a_large_gyro_bias_is_no_wrong_unit(scenario):
    assert not problems(simulate(scenario, 60, imu=Imu(gyro_bias_rad_s=0.04)).samples)


@pytest.mark.parametrize("duration_s", [15, 30])
@pytest.mark.parametrize("seed", [4, 65, 114])
def test_a_short_banked_turn_is_no_swap_of_axes(duration_s, seed):
    run = simulate("fixed-wing", duration_s, seed=seed, gnss=Gnss(delay_s=0.29, velocity=False))
    assert not problems(run.samples, run.settings.given)


def test_a_unit_setting_that_is_not_needed_is_found():
    found = cured(simulate("car", 60).samples, {"imu.gyro_unit": "deg/s", "imu.accel_unit": "g"})
    assert cures(found.values()) == {"imu.accel_unit": "m/s^2", "imu.gyro_unit": "rad/s"}


@pytest.mark.parametrize(
    ("change", "scenario", "words"),
    [
        (lambda rows: rows * (1, 1, 1, -1, 1, 1, 1), "car", "should be its (x, y, -z)"),
        (lambda rows: rows[:, [0, 2, 1, 3, 4, 5, 6]], "multirotor", "should be its (-y, -x, z)"),
        (lambda rows: rows * (1, 1, 1, 1, -1, -1, -1), "multirotor", "mirrored"),
        (lambda rows: rows + np.array([0, 0, 0, 0, 0, 0, 9.8]), "car", "does not feel gravity"),
        (lambda rows: rows * (1, 1, 1, 1, 102, 102, 102), "car", "no known unit"),
    ],
)
def test_a_fault_of_the_driver_is_named_and_nothing_is_built_on_it(change, scenario, words):
    found = checked(altered(Kind.IMU, change, scenario))
    (fault,) = (finding for finding in found.values() if finding.is_problem)
    assert words in fault.title + fault.evidence
    assert not fault.settings
    assert found["installation"].level == Level.UNDECIDED


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows[:, [0, 2, 1, 3, 4, 5, 6]], "north and east swapped"),
        (lambda rows: rows * (1, 3.6, 3.6, 3.6, 1, 1, 1), "km/h"),
        (lambda rows: rows * (1, 1, 1, -1, 1, 1, 1), "up and down"),
        (
            lambda rows: np.c_[rows[:, 0], 0 * rows[:, 0], np.hypot(*rows.T[1:3]), rows[:, 3]],
            "axes",
        ),
    ],
)
def test_a_velocity_in_the_wrong_axes_is_switched_off(change, words):
    found = cured(altered(Kind.VELOCITY, change))
    assert words in found["gnss.velocity"].title
    assert "velocity" not in found["gnss.velocity"].settings["aids"]


def test_a_turned_magnetometer_is_found():
    run = simulate("car", 60, mag=Magnetometer(mounting_rpy_rad=(0, 0, np.pi / 2)))
    assert cures(cured(run.samples).values()) == {
        "mag.rotation": pytest.approx([0, 0, -np.pi / 2], abs=1e-3)
    }


def test_hard_iron_is_found():
    run = simulate("multirotor", 60, mag=Magnetometer(hard_iron_t=(8e-6, 12e-6, -5e-6)))
    assert cures(cured(run.samples).values()) == {
        "mag.hard_iron": pytest.approx([8e-6, -12e-6, 5e-6], abs=6e-7)
    }


@pytest.mark.parametrize(
    "distortion", [np.diag([1, 1, -1]), [[1.4, 0.2, 0], [0.2, 0.7, 0.1], [0, 0.1, 1]]]
)
def test_soft_iron_and_a_mirrored_axis_are_cured(distortion):
    run = simulate("multirotor", 60, mag=Magnetometer(distortion=distortion))
    assert "mag.soft_iron" in cured(run.samples)["mag.field"].settings


def test_a_magnetometer_that_nothing_cures_is_switched_off():
    def with_a_motor(rows):
        return rows + np.outer(np.sin(0.9 * rows[:, 0]), (0, 2e-5, 1e-5, 2e-5))

    assert "mag" not in cured(altered(Kind.MAG, with_a_motor))["mag.field"].settings["aids"]


def test_a_stuck_magnetometer_is_found():
    samples = altered(Kind.MAG, lambda rows: rows * (1, 0, 0, 0) + rows[0] * (0, 1, 1, 1))
    assert list(cured(samples)) == ["mag.values"]


def test_a_passing_magnet_is_found_at_rest():
    def with_a_magnet(rows):
        return rows + np.outer(np.exp(-((rows[:, 0] - 40) ** 2) / 20), (0, 0, 0, 4e-5))

    found = problems(altered(Kind.MAG, with_a_magnet, "rest"))
    assert list(found) == ["mag.disturbances"]
    assert "40 s into the log" in found["mag.disturbances"].evidence


def test_strong_vibration_is_measured():
    found = problems(simulate("car", 60, imu=Imu(accel_vibration_m_s2=3.0)).samples)
    assert list(found) == ["imu.vibration"]
    assert found["imu.vibration"].measured["accel_rms_m_s2"] == pytest.approx(3 * 3**0.5, rel=0.1)


def test_a_filter_that_does_not_adapt_is_given_the_noise():
    samples = simulate("car", 60, imu=Imu(accel_noise_density=0.05)).samples
    assert not problems(samples)
    settings = cures(cured(samples, {"adaptive": False}).values())
    assert settings == {"imu.accel_noise_density": pytest.approx(0.05, rel=0.15)}


def test_clipping_is_found():
    def clipped(rows):
        rows[:, 6] = np.maximum(rows[:, 6], -19.6)
        return rows

    imu = Imu(accel_vibration_m_s2=(0, 0, 6.0))
    assert "imu.clipping" not in problems(simulate("rest", 20, imu=imu).samples)
    assert "on z" in problems(altered(Kind.IMU, clipped, "rest", 20, imu=imu))["imu.clipping"].title


def restamped(stamps):
    return lambda rows: np.c_[stamps(rows[:, 0]), rows[:, 1:]]


@pytest.mark.parametrize(
    ("kind", "change", "check", "words"),
    [
        (Kind.IMU, lambda rows: rows[::8], "imu.rate", "12.5 Hz"),
        (
            Kind.IMU,
            lambda rows: np.delete(rows, np.s_[2000:2049], 0),
            "imu.gaps",
            "0.50 s from 20.0",
        ),
        (Kind.MAG, lambda rows: rows[:600], "mag.gaps", "to its end"),
        (Kind.IMU, restamped(lambda t: t[np.arange(len(t)) | 3] - 0.015), "imu.bursts", "75%"),
        (Kind.IMU, restamped(lambda t: np.where(t == t[900], 1e9, t)), "imu.order", "once"),
        (Kind.POSITION, restamped(lambda t: t + 1.7e9), "gnss.clock_offset", "IMU's clock"),
        (Kind.IMU, lambda rows: np.where(rows == rows[5, 2], np.nan, rows), "imu.values", "1 of"),
    ],
)
def test_trouble_with_stamps_is_found_and_misleads_no_other_check(kind, change, check, words):
    found = problems(altered(kind, change, "car"))
    assert list(found) == [check]
    assert words in found[check].title + found[check].evidence


def test_a_looping_bag_is_checked_over_its_longest_lap():
    table = simulate("car", 60, gnss=Gnss(delay_s=0.2, velocity=False), mag=None).samples.table
    found = problems(Samples(np.vstack([table[:2000], table])))
    assert set(found) == {"imu.clock", "gnss.clock", "gnss.position_delay"}
    assert found["gnss.position_delay"].measured["delay_s"] == pytest.approx(0.2, abs=0.02)


def test_a_drifting_clock_is_found():
    found = problems(altered(Kind.IMU, restamped(lambda t: t * 0.999), "car", 200))
    assert found["gnss.clock_drift"].measured["rate"] == pytest.approx(1e-3, rel=0.25)


@pytest.mark.parametrize("seed", range(25))
def test_no_odd_log_breaks_the_check(seed):
    random = np.random.default_rng(seed)
    table = simulate("car", random.choice([0.05, 1, 4, 25]), imu=Imu(rate_hz=25)).samples.table
    for _ in range(random.integers(1, 4)):
        rows = (table[:, 0] == random.choice(3 * [5] + [0, 1, 2])) & (
            random.random(len(table)) < random.choice([0.01, 0.5, 1])
        )
        first = random.integers(1, 6)
        table[rows, first : first + random.choice([1, 3])] = random.choice(
            [0, np.nan, np.inf, -1e300, 1e8, 1]
        )
    findings = check_installation(Samples(table))
    assert findings
    assert Settings(cures(findings)).given.keys() == cures(findings).keys()


@pytest.mark.parametrize("sigma_m", [0.03, 0.5, 1.5])
def test_a_rocket_that_mostly_coasts_has_no_fault_of_its_accelerometer(sigma_m):
    def path(t):
        since_lift_off, since_burn_out = (np.clip(t - start_s, 0, None) for start_s in (2, 4))
        return 0, 0, -(30 * (since_lift_off**2 - since_burn_out**2) - 4.9 * since_lift_off**2)

    rocket = Trajectory(path, lambda t: (0, 1.3, 0))
    samples = simulate(rocket, 20, gnss=Gnss(rate_hz=5, position_sigma_m=sigma_m)).samples
    assert "imu.accel_unit" not in problems(samples)
