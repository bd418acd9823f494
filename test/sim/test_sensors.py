import numpy as np
import pymap3d
import pytest

from navigation_ekf.core.geometry.frames import c_frd_from_urdf
from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.sim import DualAntenna, Gnss, Imu, Magnetometer, Wheel, scenarios, simulate

EAST = scenarios.rest(rpy_rad=(0, 0, np.pi / 2))
NORTHWARDS = scenarios.straight(speed_m_s=10, course_rad=0, rest_s=None)


def offsets_ned(fixes, truth):
    place = (truth.lat_rad, truth.lon_rad, truth.height_m)
    return np.column_stack(pymap3d.geodetic2ned(*fixes[:, 1:4].T, *place, deg=False))


@pytest.mark.parametrize("rate_hz", [50, 400])
def test_imu_noise_and_bias_walk_are_densities(rate_hz):
    run = simulate("rest", 20_000 / rate_hz, imu=Imu(rate_hz=rate_hz), gnss=None, mag=None)
    biases = np.hstack([run.truth.gyro_bias_frd_rad_s, run.truth.accel_bias_frd_m_s2])
    ideal = run.trajectory.at(0.0)
    noise = run.samples.of(Kind.IMU)[:, 1:] - biases
    noise -= np.hstack([ideal.gyro_frd_rad_s, ideal.force_frd_m_s2])
    densities = [7.34e-4, 8.22e-4, 7.31e-4, 0.0034, 0.0032, 0.0034]
    walks = [1.06e-5, 1.19e-5, 1.47e-5, 7.98e-5, 1.02e-4, 1.35e-4]
    assert np.sqrt(np.mean(noise**2, axis=0) / rate_hz) == pytest.approx(densities, rel=0.02)
    assert np.diff(biases, axis=0).std(axis=0) * rate_hz**0.5 == pytest.approx(walks, rel=0.02)


def test_an_imu_on_its_side_reads_in_its_own_axes_and_truth_in_the_bodys():
    imu = Imu.perfect(
        mounting_rpy_rad=(np.pi / 2, 0, 0), accel_bias_m_s2=(0, 0, 0.1), accel_scale_error=0.01
    )
    run = simulate(EAST, 1, imu=imu)
    assert run.samples.of(Kind.IMU)[0, 4:] == pytest.approx([0, -9.797 * 1.01, 0.1], abs=1e-3)
    assert run.truth.accel_bias_frd_m_s2[0] == pytest.approx([0, -0.1, 0])


def test_the_settings_undo_the_mounting():
    imu = Imu.perfect(mounting_rpy_rad=(0.3, -0.5, 2.0))
    turned, plain = simulate("car", 10, imu=imu), simulate("car", 10, imu=Imu.perfect())
    c_body_imu = c_frd_from_urdf(turned.settings["imu.rotation"])
    for kind, columns, tolerance in [(Kind.IMU, slice(4, 7), 1e-9), (Kind.MAG, slice(1, 4), 1e-6)]:
        undone = turned.samples.of(kind)[:, columns] @ c_body_imu.T
        assert np.abs(undone - plain.samples.of(kind)[:, columns]).max() < tolerance


def test_an_imu_off_the_axis_of_a_spin_is_pulled_inwards():
    run = simulate(scenarios.spin(rate_rad_s=2), 12, imu=Imu.perfect(position_frd_m=(0, 0.5, 0)))
    assert run.samples.of(Kind.IMU)[-1, 4:6] == pytest.approx([0, -2], abs=1e-3)
    assert run.settings["imu.position"] == (0, -0.5, 0)


def test_vibration_has_the_rms_that_was_asked_for():
    run = simulate(EAST, 10, imu=Imu.perfect(accel_vibration_m_s2=2, gyro_vibration_rad_s=0.1))
    spread = run.samples.of(Kind.IMU)[:, 1:].std(axis=0)
    assert spread == pytest.approx([0.1] * 3 + [2] * 3, rel=0.01)


def test_fixes_scatter_around_the_antenna():
    run = simulate(EAST, 200, gnss=Gnss(lever_arm_frd_m=(1, 0.5, -2)))
    fixes = run.samples.of(Kind.POSITION)
    offsets = offsets_ned(fixes, run.truth_at(fixes[:, 0]))
    assert offsets.mean(axis=0) == pytest.approx([-0.5, 1, -2], abs=0.003)
    assert offsets.std(axis=0) == pytest.approx(0.03, rel=0.06)
    assert (fixes[:, 4:] == 0.03).all()
    assert run.settings["lever_arm"] == (1, -0.5, 2)


def test_a_delay_makes_the_stamp_late():
    gnss = Gnss(position_sigma_m=0, velocity_sigma_m_s=0, delay_s=0.25, velocity_delay_s=0.4)
    run = simulate(NORTHWARDS, 2, gnss=gnss)
    fixes = run.samples.of(Kind.POSITION)
    assert offsets_ned(fixes, run.truth_at(fixes[:, 0]))[:, 0] == pytest.approx(-2.5, abs=1e-4)
    run = simulate("car", 20, gnss=gnss)
    velocity = run.samples.of(Kind.VELOCITY)
    assert velocity[:, 1:4] == pytest.approx(run.truth_at(velocity[:, 0] - 0.4).velocity_ned_m_s)


def test_latency_makes_the_arrival_late():
    table = simulate(NORTHWARDS, 2, gnss=Gnss(latency_s=0.25)).samples.table
    newest = np.maximum.accumulate(table[:, 1])
    assert (newest - table[:, 1])[table[:, 0] == Kind.POSITION] == pytest.approx(0.247, abs=0.004)


def test_what_a_receiver_leaves_out():
    gnss = Gnss(vertical_velocity=False, reports_sigmas=False, outages_s=((1, 3),))
    samples = simulate(EAST, 4, gnss=gnss).samples
    fixes, velocity = samples.of(Kind.POSITION), samples.of(Kind.VELOCITY)
    assert len(fixes) == len(velocity) == 20
    assert np.isnan(fixes[:, 4:]).all()
    assert np.isnan(velocity).all(axis=0).tolist() == [False] * 3 + [True] * 4
    assert not len(simulate(EAST, 1, gnss=Gnss(velocity=False)).samples.of(Kind.VELOCITY))


def test_a_magnetometer_adds_its_iron():
    mag = Magnetometer(sigma_t=0, hard_iron_t=(1e-6, 0, 0), distortion=np.diag([1, 2, 1]))
    north, east, down = EAST.field_ned_t(0.0)[0]
    sample = simulate(EAST, 1, mag=mag).samples.of(Kind.MAG)[0, 1:]
    assert sample == pytest.approx([east + 1e-6, -2 * north, down])


def test_wheels_and_two_antennas():
    wheel = Wheel(sigma_m_s=0, scale_error=0.02)
    heading = DualAntenna(sigma_rad=0, baseline_yaw_rad=-np.pi / 2)
    run = simulate(NORTHWARDS, 1, wheel=wheel, heading=heading)
    assert run.samples.of(Kind.WHEEL)[:, 1] == pytest.approx(10.2, abs=1e-3)
    assert run.samples.of(Kind.HEADING)[:, 1] == pytest.approx(1.5 * np.pi)
    assert run.settings["heading.baseline_yaw"] == pytest.approx(np.pi / 2)


def test_a_rate_of_zero_is_refused():
    with pytest.raises(InputError, match="Imu: rate_hz"):
        Imu(rate_hz=0)
