import numpy as np
import pymap3d
import pytest
import yaml
from scipy.integrate import cumulative_trapezoid
from transforms3d.euler import euler2mat

from navigation_ekf.analysis.check import check_installation, cures
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.tables.columns import COLUMNS
from navigation_ekf.recordings.tables.table import read_table


def checked(samples, settings=None):
    return {finding.check: finding for finding in check_installation(samples, settings)}


@pytest.mark.parametrize(
    ("name", "up_in_imu", "mag_unit"),
    [
        ("husky_ros1.bag", (0, 1, 0), None),
        ("rosbag2_rtk_fast", (0, 0, 1), None),
        ("rosbag2_rtk_slalom", (0, 0, -1), None),
        ("rosbag2_static_mag", (0, 0, -1), "G"),
        ("px4_quad_flight.ulg", (0, 0, 1), None),
    ],
)
def test_the_known_quirks_of_the_logs_are_found(shared, name, up_in_imu, mag_unit):
    recording = read_recording(shared / "data/logs" / name)
    settings = cures(check_installation(recording.samples, recording.settings))
    mounting = euler2mat(*settings.get("imu.rotation", (0, 0, 0)))
    assert mounting @ up_in_imu == pytest.approx([0, 0, 1], abs=1e-4)
    assert [value for name, value in settings.items() if name.endswith("unit")] == [
        mag_unit
    ] * bool(mag_unit)
    again = check_installation(recording.samples, recording.settings.updated(settings))
    assert not cures(again)


@pytest.mark.parametrize("name", ["car_rtk", "plane_thor", "plane_x8", "quad_hover"])
def test_the_delays_of_the_recordings_are_found(shared, name):
    folder = shared / "data/recordings" / name
    listed = yaml.safe_load((folder / "about.yaml").read_text())["gnss_delay"]
    if name == "quad_hover":
        del listed["position"]  # see the last test
    found = checked(read_recording(folder).samples)
    for what, delay_s in listed.items():
        assert found[f"gnss.{what}_delay"].measured["delay_s"] == pytest.approx(delay_s, abs=0.05)
    assert {name.rpartition(".")[2] for name in cures(found.values())} <= {
        "position_delay",
        "velocity_delay",
    }


def test_leap_seconds_between_the_clocks_are_found(shared):
    samples = read_recording(shared / "data/recordings/car_rtk").samples
    fixes = samples.of(Kind.POSITION)
    fixes[:, 0] += 18
    found = checked(Samples.merge(imu=samples.of(Kind.IMU), position=fixes))
    assert found["gnss.clock_offset"].measured["offset_s"] == pytest.approx(18, abs=0.5)


def test_a_gyro_in_degrees_is_found_on_a_real_flight(shared):
    samples = read_recording(shared / "data/recordings/quad_hover").samples
    samples.table[samples.table[:, 0] == Kind.IMU, 2:5] *= 180 / np.pi
    assert checked(samples)["imu.gyro_unit"].settings == {"imu.gyro_unit": "deg/s"}


def test_the_failed_magnetometer_of_a_real_plane_is_found(shared):
    folder = shared / "data/recordings/plane_thor"
    recording = read_recording(folder)
    streams = {kind.name.lower(): recording.samples.of(kind) for kind in Kind}
    streams["mag"] = read_table(folder / "mag_disturbed.csv", COLUMNS["mag.csv"], [])
    assert checked(Samples.merge(**streams), recording.settings)["mag.field"].is_problem


def test_the_quadcopters_own_gnss_sides_with_the_delays_found(shared):
    """How much older its velocity is than its position shows with no IMU at all."""
    recording = read_recording(shared / "data/recordings/quad_hover")
    fixes, velocity = (recording.samples.of(kind) for kind in (Kind.POSITION, Kind.VELOCITY))
    north_m = pymap3d.geodetic2ned(*fixes.T[1:4], *fixes[0, 1:4], deg=False)[0]
    summed_m = cumulative_trapezoid(velocity[:, 1], velocity[:, 0], initial=0)

    def misfit_m(lag_s):
        error_m = north_m - np.interp(fixes[:, 0] + lag_s, velocity[:, 0], summed_m)
        return np.std(error_m[25:] - error_m[:-25])

    best_s = min(np.arange(0, 0.4, 0.005), key=misfit_m)
    found, listed = cures(check_installation(recording.samples)), recording.settings
    found_s, listed_s = (
        s["gnss.velocity_delay"] - s["gnss.position_delay"] for s in (found, listed)
    )
    assert found_s == pytest.approx(best_s, abs=0.02)
    assert abs(listed_s - best_s) > 0.05
