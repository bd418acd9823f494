import numpy as np
import pytest
from transforms3d.euler import euler2mat

from navigation_ekf.calibration.static import calibrate_static
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.sim import Imu, Magnetometer, scenarios, simulate


def calibrated(tilt="mounting", settings=None, **imu):
    run = simulate("rest", 120, imu=Imu(accel_bias_walk=0, gyro_bias_walk=0, **imu))
    return calibrate_static(run.samples, Settings(settings), tilt)


def test_offsets_and_noise_come_out_in_ros_axes():
    result = calibrated(
        "bias", accel_bias_m_s2=(0.1, 0.2, -0.3), gyro_bias_rad_s=(0.01, 0.02, 0.03)
    )
    assert result.settings["imu.accel_bias"] == pytest.approx([0.1, -0.2, 0.3], abs=2e-3)
    assert result.settings["imu.gyro_bias"] == pytest.approx([0.01, -0.02, -0.03], abs=3e-4)
    assert result.settings["imu.gyro_noise_density"] == pytest.approx(Imu.gyro_noise_density, 0.05)
    assert result.settings["mag.sigma"] == pytest.approx(Magnetometer.sigma_t, 0.1)
    assert "imu.rotation" not in result.settings


def test_mounting_tilt_keeps_the_configured_yaw():
    result = calibrated(
        settings={"imu.rotation": [0, 0, -1.0]},
        mounting_rpy_rad=(0.05, -0.03, 1.0),
        accel_bias_m_s2=0.0,
    )
    assert result.settings["imu.rotation"] == pytest.approx([0.05, 0.03, -1.0], abs=2e-3)
    assert result.settings["imu.accel_bias"] == pytest.approx([0, 0, 0], abs=2e-3)


@pytest.mark.parametrize("rpy", [(np.pi, 0.02, 0), (0, np.pi / 2, 0), (-1.55, 0, 0)])
def test_an_imu_on_any_side_is_levelled(rpy):
    result = calibrated(mounting_rpy_rad=rpy, accel_bias_m_s2=0.0)
    truth = euler2mat(rpy[0], -rpy[1], 0)
    assert euler2mat(*result.settings["imu.rotation"]) == pytest.approx(truth, abs=2e-3)
    assert "yaw in imu.rotation is a guess" in result.warnings[0]


def test_a_slope_is_kept_out_of_the_settings_on_request():
    run = simulate(scenarios.rest(rpy_rad=(0.1, 0, 0)), 30, imu=Imu(accel_bias_m_s2=0.0))
    result = calibrate_static(run.samples, Settings(), "ground")
    assert result.figures["tilt"]["roll_rad"] == pytest.approx(0.1, abs=1e-3)
    assert result.settings["imu.accel_bias"] == pytest.approx([0, 0, 0], abs=3e-3)
    assert "imu.rotation" not in result.settings


def test_it_says_what_one_pose_cannot_separate_and_claims_no_smaller_sigma():
    result = calibrated()
    assert "horizontal bias from the mounting tilt" in " ".join(result.summary)
    assert not [name for name in result.settings if name.endswith("bias_sigma")]


def test_a_large_tilt_is_no_bias():
    with pytest.raises(InputError, match="too much for a bias"):
        calibrated("bias", mounting_rpy_rad=(0.5, 0, 0))


@pytest.mark.parametrize(
    ("trajectory", "sign"),
    [
        (scenarios.car(), "gyro changes"),
        (scenarios.spin(rest_s=-10), "too much for a bias"),
        (scenarios.spin(rate_rad_s=0.02, rest_s=-10), "magnetic field changes"),
        (scenarios.straight(speed_m_s=2, rest_s=None), "GNSS gives a speed"),
        (scenarios.straight(speed_m_s=2), "accelerometer changes"),
    ],
)
def test_a_run_that_moved_is_refused(trajectory, sign):
    with pytest.raises(InputError, match=f"the run moved.*{sign}"):
        calibrate_static(simulate(trajectory, 30).samples, Settings())


def test_a_nudge_is_refused_with_its_time():
    imu = simulate("rest", 30).samples.of(Kind.IMU)
    imu[1210:1230, 3] += 0.1
    with pytest.raises(InputError, match=r"between 12\.0 and 12\.5 s"):
        calibrate_static(Samples.merge(imu=imu), Settings())


def test_an_idling_engine_is_no_motion():
    result = calibrated(accel_vibration_m_s2=1.0, gyro_vibration_rad_s=0.05, gyro_bias_rad_s=0.01)
    assert result.settings["imu.gyro_bias"] == pytest.approx([0.01, -0.01, -0.01], abs=3e-4)


def test_an_accelerometer_in_g_is_recognised():
    imu = simulate("rest", 30, imu=Imu(accel_bias_m_s2=(0, 0, 0.2))).samples.of(Kind.IMU)
    imu[:, 4:] /= 9.80665
    result = calibrate_static(Samples.merge(imu=imu), Settings({"origin": [40, -105.25, 1600]}))
    assert result.settings["imu.accel_unit"] == "g"
    assert result.settings["imu.accel_bias"][2] == pytest.approx(-0.2, abs=3e-3)


def test_too_short_a_run_is_refused():
    with pytest.raises(InputError, match="too short"):
        calibrate_static(simulate("rest", 1).samples, Settings())
