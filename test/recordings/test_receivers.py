"""Of several receivers and IMU topics, the vehicle's are taken."""

import numpy as np
import pytest
from recordings.bag_maker import START_S, Messages, write_bag

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording

M = Messages()
DEG_PER_M = 1 / 111_200


def driving(s):
    return 5 * s + 3 * np.sin(s)


def parked(s):
    return 0.0


@pytest.fixture
def read(tmp_path):
    def read(north_m, imu_moves=True, **options):
        """`north_m` has a function of time for each receiver; None gives no fix."""
        messages = []
        for s in np.arange(50) / 5:
            force = (-3 * np.sin(s) * imu_moves, 0, 9.8)
            messages.append(("/imu", M.imu(START_S + s, (0, 0, 0.01), force)))
            for name, north in north_m.items():
                place = (48 + (north or parked)(s) * DEG_PER_M, 11, 500)
                fix = M.fix(START_S + s, place, 2 if north else -1, sigma_enu=(0.02,) * 3)
                messages += [(f"{name}/fix", fix), (f"{name}/fix_velocity", M.twist(START_S + s))]
        bag = write_bag(tmp_path / "bag", messages, recorded_s=stamp_s)
        return read_recording(bag, **options).sources

    return read


def stamp_s(topic, message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


@pytest.mark.parametrize("station", ["/ublox_base", "/a"])
@pytest.mark.parametrize("away_m", [875, 2])
def test_the_receiver_that_moves_with_the_imu_is_taken_with_its_velocity(read, station, away_m):
    sources = read({station: lambda s: away_m, "/ublox_rover": driving})
    assert (sources["fix"], sources["velocity"]) == (
        "/ublox_rover/fix",
        "/ublox_rover/fix_velocity",
    )


def test_the_velocity_follows_the_receiver_that_the_user_names(read):
    sources = read({"/a": parked, "/long": driving}, topics={"fix": "/long/fix"})
    assert sources["velocity"] == "/long/fix_velocity"


def test_at_rest_a_base_is_known_by_its_name(read):
    sources = read({"/ublox_base": lambda s: 875, "/ublox_rover": parked}, imu_moves=False)
    assert sources["fix"] == "/ublox_rover/fix"


def test_a_base_does_not_stand_in_for_a_rover_with_no_fix(read):
    assert read({"/ublox_base": parked, "/ublox_rover": None})["fix"] == "/ublox_rover/fix"


@pytest.mark.parametrize(
    ("a", "b", "imu_moves"),
    [
        (parked, lambda s: 875, False),
        (parked, lambda s: 875 + driving(s), False),
        (driving, lambda s: 875 + driving(s), True),
    ],
)
def test_distant_receivers_that_the_imu_cannot_tell_apart_are_listed(read, a, b, imu_moves):
    with pytest.raises(InputError, match=r"m apart.* --topic fix=/a/fix or --topic fix=/b/fix"):
        read({"/a": a, "/b": b}, imu_moves)


def test_two_antennas_on_the_vehicle_are_no_reason_to_refuse(read):
    assert read({"/left": driving, "/right": lambda s: 1 + driving(s - 0.3)})["fix"] == "/left/fix"


@pytest.mark.parametrize(("raw_hz", "taken"), [(1, "/imu/data"), (25, "/imu/data_raw")])
def test_the_nodes_own_name_does_not_win_for_an_imu_that_is_too_slow(tmp_path, raw_hz, taken):
    messages = []
    for step in range(300):
        topics = ["/imu/data", "/imu/data_raw"][: 1 + (step % (100 // raw_hz) == 0)]
        messages += [(topic, M.imu(START_S + step / 100)) for topic in topics]
    recording = read_recording(write_bag(tmp_path / "bag", messages, recorded_s=stamp_s))
    assert recording.sources["imu"] == taken
    assert recording.count(Kind.IMU) >= 75


def test_of_two_tables_of_fixes_the_base_stations_is_not_taken(tmp_path):
    t = np.arange(50) / 5
    imu = np.c_[t, np.zeros((50, 3)), -3 * np.sin(t), 0 * t, 0 * t - 9.8]
    np.savetxt(tmp_path / "sensors.txt", imu, header="t gx gy gz ax ay az")
    for name, north_m, down in (("a", 0 * t + 875, 1), ("vehicle", driving(t), 2)):
        rows = np.c_[t, 48 + north_m * DEG_PER_M, np.tile((11, 500, 0, 0, down), (50, 1))]
        np.savetxt(tmp_path / f"{name}.txt", rows, header="t lat lon height vn ve vd")
    sources = read_recording(tmp_path).sources
    assert sources == {"imu": "sensors.txt", "fix": "vehicle.txt", "velocity": "vehicle.txt"}
