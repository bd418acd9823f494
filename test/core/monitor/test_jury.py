"""A part of the sweep: each sensor's faults on one vehicle, and no false alarm on any."""

import numpy as np
import pytest
from core import sweep

from navigation_ekf import Navigator, Samples
from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import simulate

TRIALS = {
    ("car", "position"),
    ("car", "wheel"),
    ("slow robot", "odometry"),
    ("omni robot", "twist"),
    ("aeroplane", "velocity"),
    ("aeroplane", "airspeed"),
    ("multirotor", "mag"),
    ("multirotor", "baro"),
}
IMU_TRIALS = [
    (vehicle, sensor, fault)
    for vehicle in ("car", "multirotor")
    for sensor in ("gyro", "accel")
    for fault in ("frozen", "zero", "biased")
]


@pytest.mark.parametrize(
    "case", [*(c for c in sweep.cases() if c[:2] in TRIALS), *IMU_TRIALS], ids=" ".join
)
def test_a_fault_ends_right_or_wide_and_named(case):
    result = sweep.trial(*case)
    assert result.verdict != sweep.WRONG, result


@pytest.mark.parametrize(
    "case",
    [
        ("car", "accel", "turned"),
        ("multirotor", "gyro", "late"),
        ("aeroplane", "gyro", "drifting"),
        ("motorbike", "accel", "late"),
    ],
    ids=" ".join,
)
def test_a_fault_that_no_state_stands_for_widens_the_sigmas_and_names_the_imu(case):
    result = sweep.trial(*case)
    assert max(result.sigmas) < 5, result
    assert {"imu_misfit", "imu_bias"} & set(result.warnings)


@pytest.mark.parametrize("name", sweep.VEHICLES)
def test_sound_sensors_raise_no_alarm(name):
    for sensor in (
        "",
        *(s for s in sweep.VEHICLES[name].sensors.split() if s in sweep.OPTIONAL_SENSORS),
    ):
        run, streams = sweep.sound_run(name, sensor)
        estimates, warnings, _ = sweep.navigate(run, streams)
        assert not warnings, sensor
        assert max(sweep.measure(run, estimates[estimates.t > 30])[1]) < 4, sensor


def test_wheels_that_slipped_are_taken_back():
    run, streams = sweep.sound_run("car", "wheel")
    wheel = streams[Kind.WHEEL].copy()
    wheel[(wheel[:, 0] > 50) & (wheel[:, 0] < 70), 1] += 3
    estimates, warnings, status = sweep.navigate(run, streams | {Kind.WHEEL: wheel})
    assert "wheel_rejected" in warnings
    assert status.aids["wheel"].active
    assert not status.warnings
    assert np.abs(run.errors(estimates).between(30).velocity_ned_m_s).max() < 0.3


def test_a_pause_of_the_whole_recording_is_not_blamed_on_one_sensor(caplog):
    run, _ = sweep.sound_run("multirotor")
    kind, t = run.samples.table[:, :2].T
    resumed = t > np.where(kind == Kind.IMU, 63.2, 63.3)
    Navigator(run.settings).run(Samples(run.samples.table[(t < 60.01) | resumed]))
    assert "the IMU's samples paused" in caplog.text
    assert "stopped" not in caplog.text


def test_a_gyro_bias_far_beyond_its_setting_is_followed_and_named():
    run, streams = sweep.sound_run("car")
    imu = streams[Kind.IMU].copy()
    imu[:, 3] += np.radians(3.5)
    estimates, _, status = sweep.navigate(run, streams | {Kind.IMU: imu})
    assert "imu_bias" in status.warnings
    assert np.degrees(np.abs(run.errors(estimates).between(80).yaw_rad).max()) < 3


@pytest.mark.parametrize("seed", range(3))
def test_a_clock_is_named_when_it_is_seconds_off_and_not_for_another_fault(seed):
    run, streams = sweep.sound_run("motorbike", "", seed)
    ahead = {kind: streams[kind].copy() for kind in (Kind.POSITION, Kind.VELOCITY)}
    for rows in ahead.values():
        rows[:, 0] += 18
    assert "18 s ahead" in sweep.navigate(run, streams | ahead)[1]["clocks"]
    assert "clocks" not in sweep.trial("car", "position", "frozen", seed).warnings


@pytest.mark.parametrize("seed", range(3))
def test_gaps_on_a_route_that_repeats_are_not_taken_for_another_clock(seed):
    run, random = simulate("multirotor", 300, seed=seed), np.random.default_rng(seed)
    streams = {kind: run.samples.of(kind) for kind in Kind}
    for index, start_t in enumerate(np.cumsum(random.uniform(6, 12, 30))):
        stop_t = start_t + random.uniform(0.3, 4.5)
        for kind in ([Kind.IMU, Kind.MAG], [Kind.POSITION, Kind.VELOCITY])[index % 2]:
            t = streams[kind][:, 0]
            streams[kind] = streams[kind][(t < start_t) | (t > stop_t)]
    assert "clocks" not in sweep.navigate(run, streams)[1]
