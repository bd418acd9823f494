"""The estimate stays with the truth wherever the vehicle goes, and knows how well."""

import numpy as np
import pymap3d
import pytest
from core.drives import navigate

from navigation_ekf.core.navigator import Navigator
from navigation_ekf.sim import Gnss, Imu, Site, Trajectory, Wheel, scenarios, simulate


@pytest.mark.parametrize("velocity", [True, False])
def test_spinning_under_a_long_lever_arm_the_body_stays_put(velocity, seed):
    gnss = Gnss(lever_arm_frd_m=(1.2, -0.9, -0.3), velocity=velocity)
    navigate(simulate("spin", 60, gnss=gnss, seed=seed)).assert_on_track(metres=0.15)


@pytest.mark.parametrize(
    ("site", "field"), [(Site(-0.002, 30, 0), "lat_rad"), (Site(-17, 179.997, 0), "lon_rad")]
)
def test_crossing_the_equator_and_the_date_line(site, field, seed):
    outcome = navigate(simulate(scenarios.car(site), 90, seed=seed))
    assert outcome.between(20)[field][0] * outcome.estimates[field][-1] < 0
    outcome.assert_on_track()


@pytest.mark.parametrize("late", [{"latency_s": 0.25}, {"delay_s": 0.25}], ids=["arrival", "stamp"])
@pytest.mark.parametrize("scenario", ["car", "multirotor"])
def test_late_fixes_are_fused_at_the_time_they_were_taken(scenario, late, seed):
    navigate(simulate(scenario, 60, gnss=Gnss(**late), seed=seed)).assert_on_track()


def test_velocity_may_be_horizontal_only(seed):
    outcome = navigate(simulate("multirotor", 50, gnss=Gnss(vertical_velocity=False), seed=seed))
    outcome.assert_on_track()
    assert outcome.status.aids["velocity"].fused > 480


def test_80_km_from_the_origin():
    # On one fixed course, no filter could tell the tilt from the accelerometers' bias.
    weaving = Trajectory(
        lambda t: (60 * t, 55 * t + 200 * np.sin(t / 10), 0), lambda t: (0, 0, np.cos(t / 10) / 2)
    )
    run = simulate(weaving, 1040, imu=Imu(rate_hz=50))
    navigator = Navigator(run.settings.updated({"gnss.delay_sigma": 0}))
    estimates = navigator.run(run.samples).estimates
    errors = run.errors(estimates[estimates.t > 1000])
    # At 80 m/s, each 10 ms of doubt on the fixes' delay would be 0.8 m.
    assert errors.distance_m.max() < 0.5
    assert np.degrees(errors.tilt_rad.max()) < 0.4
    end = run.truth[-1]
    ned = pymap3d.geodetic2ned(end.lat_rad, end.lon_rad, end.height_m, *navigator.origin, deg=False)
    assert np.hypot(*ned[:2]) > 80e3
    assert navigator.pose().position_ned_m == pytest.approx(ned, abs=0.5)


def test_wheel_odometry_at_least_halves_the_drift_of_a_minute():
    sensors, drifts = {"gnss": Gnss(outages_s=((80, 140),)), "wheel": Wheel(scale_error=0.03)}, []
    for seed in range(6):
        run = simulate("car", 140, seed=seed, **sensors)
        aided = navigate(run)
        unaided = navigate(run, aids=["position", "velocity", "mag"], vehicle="any")
        drifts.append((aided.worst(139)[0], unaided.worst(139)[0]))
        assert aided.status.learned["wheel.scale"].value[0] == pytest.approx(1.03, abs=0.003)
        aided.assert_honest()
    aided_m, unaided_m = np.sqrt(np.mean(np.square(drifts), axis=0))
    assert aided_m < unaided_m / 2


@pytest.mark.parametrize(
    ("scenario", "vehicle"),
    [("car", "wheeled"), ("multirotor", "multirotor"), ("fixed-wing", "fixed_wing")],
)
def test_the_right_vehicle_lessens_the_drift(scenario, vehicle):
    runs = [simulate(scenario, 130, gnss=Gnss(outages_s=((100, 130),)), seed=s) for s in range(4)]
    free, constrained = ([navigate(run, vehicle=v) for run in runs] for v in ("any", vehicle))
    assert sum(o.worst(129)[0] for o in constrained) < sum(o.worst(129)[0] for o in free)
    for outcome in constrained:
        outcome.assert_honest()


@pytest.mark.parametrize(
    ("scenario", "vehicle"),
    [("car-sideways", "wheeled"), ("multirotor", "wheeled"), ("car", "multirotor")],
)
def test_a_wrong_vehicle_lets_go(scenario, vehicle, seed):
    navigate(simulate(scenario, 90, seed=seed), vehicle=vehicle).assert_on_track()


def test_an_hour_in_one_place_with_no_compass_does_not_show_the_vertical_gyro():
    """As at a hover, where the standstill aid cannot help. The lever arm must not seem to."""
    gnss = Gnss(lever_arm_frd_m=(0.5, 0, -1))
    run = simulate("hover", 3600, imu=Imu(rate_hz=25), gnss=gnss, mag=None)
    last = navigate(run, aids=["position", "velocity"]).estimates[-1:]
    assert last.sigma_gyro_bias_frd_rad_s[0, 2] > 0.009
    assert last.sigma_accel_bias_frd_m_s2[0, :2].min() > 0.14
    assert np.abs(_in_sigmas(run, last)).max() < 4


def test_an_hour_at_rest_does_not_tell_the_heading_from_hard_iron():
    """Gyro noise on a lever arm must not pass for a swing of the antenna."""
    gnss = Gnss(lever_arm_frd_m=(0.5, 0, -1))
    run = simulate("rest", 3600, imu=Imu(rate_hz=25), gnss=gnss)
    sigma_rad = navigate(run).estimates.sigma_attitude_ned_rad[:, 2]
    assert sigma_rad[-1] > 0.99 * sigma_rad[25 * 300]


def test_the_errors_of_50_runs_agree_with_the_sigmas():
    """With the sensors' own noise as the settings, errors are about one sigma; biases too."""
    imu, ratios = Imu(), []
    noise = ("accel_noise_density", "gyro_noise_density", "accel_bias_walk", "gyro_bias_walk")
    for seed in range(50):
        run = simulate("multirotor" if seed % 2 else "car", 60, seed=seed)
        exact = {f"imu__{name}": getattr(imu, name) for name in noise}
        outcomes = (
            navigate(run),
            navigate(
                run,
                adaptive=False,
                imu__scale_sigma=0,
                gnss__delay_sigma=0,
                mag__bias_sigma=0,
                mag__sigma=(7.39e-8, 6.8e-8, 1.54e-7),
                imu__accel_bias_sigma=0.05,
                imu__gyro_bias_sigma=0.005,
                **exact,
            ),
        )
        ratios.append([_in_sigmas(run, outcome.between(20)[::200]) for outcome in outcomes])
    default, matched = np.sqrt(np.mean(np.square(ratios), axis=(0, 2)))
    assert matched.min() > 0.7 and matched.max() < 1.3
    # The defaults allow for faults that these sensors lack, so they may claim less, but not more.
    assert default.min() > 0.25 and default.max() < 1.3


def _in_sigmas(run, estimates):
    errors = run.errors(estimates)
    names = (
        "position_ned_m",
        "velocity_ned_m_s",
        "attitude_ned_rad",
        "accel_bias_frd_m_s2",
        "gyro_bias_frd_rad_s",
    )
    return np.hstack([getattr(errors, name) / estimates[f"sigma_{name}"] for name in names])


def test_the_height_of_the_antenna_is_not_learned_from_noise_on_level_ground():
    run = simulate("car", 1800, gnss=Gnss(lever_arm_frd_m=(0.5, 0, -1)))
    assert navigate(run).status.learned["lever_arm"].value == pytest.approx((0.5, 0, 1), abs=0.02)
