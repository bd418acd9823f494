import allantools
import numpy as np
import pytest
from scipy.signal import lfilter

from navigation_ekf.calibration.allan import allan_deviation, calibrate_allan, fit_allan
from navigation_ekf.calibration.inputs import read_imu_file
from navigation_ekf.calibration.rest import Rest, at_rest
from navigation_ekf.core.configuration import Settings
from navigation_ekf.sim import Imu, simulate


def calibrated(imu, duration_s, seed=0):
    samples = simulate("rest", duration_s, seed=seed, imu=imu, mag=None).samples
    return calibrate_allan(at_rest(samples, Settings(), may_drift=True))[0]


def test_real_run_agrees_with_allantools_and_its_published_values(shared):
    path = shared / "data/calibration/static_adis16405.npz"
    result, _ = calibrate_allan(at_rest(read_imu_file(path).samples, Settings(), may_drift=True))
    raw = np.load(path)
    for name, scale, at_one_second in (
        ("gyro", "gyro_rad_s_per_count", np.radians([0.041, 0.043, 0.039])),
        ("accel", "accel_m_s2_per_count", np.array([0.72, 0.51, 0.62]) * 9.80665e-3),
    ):
        tau_s, ours = (np.array(result.figures[name][key]) for key in ("tau_s", "deviation"))
        for axis, values in enumerate((raw[f"{name}_counts"] * raw[scale]).T):
            taus, theirs, *_ = allantools.oadev(values, 100.0, "freq", tau_s + 1e-6)
            assert taus == pytest.approx(tau_s)
            assert ours[:, axis] == pytest.approx(theirs, rel=0.01)
        assert ours[np.isclose(tau_s, 1)][0] == pytest.approx(at_one_second, rel=0.02)


@pytest.mark.parametrize(("rate_hz", "duration_s"), [(200, 120), (100, 600), (20, 3600)])
def test_simulated_noise_densities_are_recovered(rate_hz, duration_s):
    accel, gyro = (0.002, 0.004, 0.008), (1e-4, 5e-4, 1e-3)
    imu = Imu(rate_hz=rate_hz, accel_noise_density=accel, gyro_noise_density=gyro)
    result = calibrated(imu, duration_s)
    for name, truth in ("accel", accel), ("gyro", gyro):
        assert result.figures[name]["noise_density"] == pytest.approx(truth, rel=0.05)
        assert result.settings[f"imu.{name}_noise_density"] == pytest.approx(truth, rel=0.05)


def test_simulated_bias_walks_are_recovered():
    result = calibrated(Imu(rate_hz=20, accel_bias_walk=1e-3, gyro_bias_walk=2e-4), 3600)
    assert result.settings["imu.accel_bias_walk"] == pytest.approx([1e-3] * 3, rel=0.25)
    assert result.settings["imu.gyro_bias_walk"] == pytest.approx([2e-4] * 3, rel=0.25)


def test_a_gauss_markov_bias_gives_its_correlation_time_and_a_walk_gives_none():
    random, period_s, count = np.random.default_rng(0), 0.2, 100_000
    times_s, walk = (20, 100, 300), 1e-4
    drive, white = random.normal(size=(2, 2, count, 3))
    fading = [
        lfilter([walk * period_s**0.5], [1, -np.exp(-period_s / time_s)], axis)
        for time_s, axis in zip(times_s, drive[0].T, strict=True)
    ]
    gyro = np.transpose(fading) + 3e-4 / period_s**0.5 * white[0]
    accel = np.cumsum(1e-3 * period_s**0.5 * drive[1], axis=0) + 0.01 * white[1]
    result, fits = calibrate_allan(Rest(period_s, gyro, accel, {}, []))
    ratio = np.divide(result.settings["imu.gyro_bias_tau"], times_s)
    assert ((ratio > 0.5) & (ratio < 2)).all()
    assert result.settings["imu.gyro_bias_walk"] == pytest.approx([walk] * 3, rel=0.25)
    assert "imu.accel_bias_tau" not in result.settings
    gyro_fit, early = fits["gyro"], fits["gyro"].tau_s < 300
    assert gyro_fit.model(gyro_fit.tau_s)[early] == pytest.approx(
        gyro_fit.deviation[early], rel=0.25
    )


def test_a_run_too_short_to_show_the_walk_leaves_it_unset():
    result = calibrated(Imu(), 30)
    assert not [name for name in result.settings if name.endswith("walk")]
    assert "still falling" in result.warnings[0]


def test_a_low_pass_filter_in_the_sensor_does_not_hide_the_density():
    white = np.random.default_rng(0).normal(0, 1e-3 * np.sqrt(200), (400_000, 3))
    fit = fit_allan(lfilter([0.4], [1, -0.6], white, axis=0), 1 / 200)
    assert fit.terms[1] == pytest.approx([1e-3] * 3, rel=0.05)
    assert (fit.terms >= 0).all()


def test_a_ramp_has_its_closed_form():
    tau_s, deviation = allan_deviation(0.3 * np.arange(1000.0)[:, None] * 0.01, 0.01)
    assert deviation[:, 0] == pytest.approx(0.3 * tau_s / np.sqrt(2))


def test_a_gyro_that_holds_zero_gets_no_density():
    accel = np.random.default_rng(0).normal((0, 0, -9.8), 0.03, (3000, 3))
    result, _ = calibrate_allan(Rest(0.01, np.zeros((3000, 3)), accel, {}, []))
    assert "imu.gyro_noise_density" not in result.settings
    assert "never changes" in result.warnings[0]
