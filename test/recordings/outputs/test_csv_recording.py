import numpy as np
import pytest

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.sim import DualAntenna, Gnss, Wheel, simulate


@pytest.mark.parametrize("velocity_delay_s", [0.1, 0.13])
def test_all_sensors_and_settings_are_read_back(tmp_path, velocity_delay_s):
    gnss = Gnss(lever_arm_frd_m=(1, 2, -3), delay_s=0.1, velocity_delay_s=velocity_delay_s)
    run = simulate("car", 8, gnss=gnss, wheel=Wheel(), heading=DualAntenna(), first_stamp_s=1.7e9)
    write_recording(tmp_path, run.samples, settings=run.settings)
    recording = read_recording(tmp_path)
    tolerances = {Kind.POSITION: (1e-6, 1e-12, 1e-12, *[1e-5] * 4), Kind.MAG: (1e-6, *[1e-13] * 3)}
    for kind in (Kind.IMU, Kind.POSITION, Kind.VELOCITY, Kind.MAG, Kind.WHEEL, Kind.HEADING):
        difference = np.abs(recording.samples.of(kind) - run.samples.of(kind))
        assert len(difference) and (difference <= tolerances.get(kind, 1e-6)).all()
    for name in ("date", "lever_arm", "gnss.position_delay", "gnss.velocity_delay"):
        assert recording.settings[name] == run.settings[name]


def test_truth_is_written_in_degrees(tmp_path):
    truth = np.array([[1, np.pi / 4, -np.pi, 5, 1, 2, 3, 0, np.pi / 6, np.pi / 2]])
    write_recording(tmp_path, simulate("rest", 1).samples, truth=truth)
    row = np.genfromtxt(tmp_path / "reference.csv", delimiter=",", names=True)
    assert [row[name] for name in ("lat", "lon", "vd", "pitch", "yaw")] == [45, -180, 3, 30, 90]


def test_its_own_recording_is_replaced_whole_and_any_other_is_kept(tmp_path):
    write_recording(tmp_path, simulate("rest", 1).samples)
    write_recording(tmp_path, simulate("rest", 1, mag=None).samples)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["about.yaml", "gnss.csv", "imu.csv"]
    for name in "wheel.csv", "imu.csv":
        (tmp_path / name).write_text("t,speed\n0,1\n")
        with pytest.raises(InputError, match=f"{name} is in the way"):
            write_recording(tmp_path, simulate("rest", 1).samples)
    (tmp_path / "about.yaml").unlink()
    with pytest.raises(InputError, match="holds another recording"):
        write_recording(tmp_path, simulate("rest", 1).samples)
