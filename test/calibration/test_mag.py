import numpy as np
import pytest

from navigation_ekf.calibration.mag import calibrate_mag
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.sim import Magnetometer, simulate

OFFSET_T = np.array([30e-6, -55e-6, 12e-6])
DISTORTION = np.array([[1.15, 0.08, -0.05], [0.08, 0.9, 0.06], [-0.05, 0.06, 1.0]])
DISTORTION /= np.cbrt(np.linalg.det(DISTORTION))


def tumble(count=3000, lowest_z=-1.0, seed=0):
    random = np.random.default_rng(seed)
    z, angle = random.uniform(lowest_z, 1, count), random.uniform(0, 2 * np.pi, count)
    directions = np.c_[np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    return 50e-6 * directions @ DISTORTION + OFFSET_T + random.normal(0, 2e-7, (count, 3))


def calibrated(field, settings=None, **options):
    samples = Samples.merge(mag=np.c_[np.arange(len(field)), field])
    return calibrate_mag(samples, Settings(settings), **options)


def assert_recovered(result):
    assert result.figures["offset"] == pytest.approx(OFFSET_T, abs=1e-7)
    assert result.figures["matrix"] @ DISTORTION == pytest.approx(np.eye(3), abs=5e-3)


def test_the_real_tumble_gives_its_published_values(shared):
    recording = read_recording(shared / "data/calibration/tumble_hmc5883l_mag.csv")
    result = calibrate_mag(recording.samples, Settings())
    assert result.figures["offset"] == pytest.approx([-0.65e-6, -10.54e-6, 2.03e-6], abs=5e-8)
    assert result.figures["scatter"] == pytest.approx(0.0046, abs=1e-4)
    assert not result.warnings


def test_hard_and_soft_iron_are_recovered_and_written_in_ros_axes():
    result = calibrated(tumble())
    assert_recovered(result)
    assert result.settings["mag.hard_iron"] == pytest.approx(OFFSET_T * (1, -1, -1), abs=1e-7)
    assert not result.warnings


@pytest.mark.parametrize("seed", range(3))
def test_outliers_do_not_move_the_fit(seed):
    field, random = tumble(seed=seed), np.random.default_rng(seed)
    field[::10] += random.normal(0, 40e-6, field[::10].shape)
    field[5::200] = -4096e-7  # what an HMC5883L gives on overflow
    field[7::500] = np.nan
    result = calibrated(field)
    assert_recovered(result)
    assert result.figures["outliers"] == pytest.approx(315, abs=25)


def test_a_long_rest_does_not_outweigh_the_tumble():
    field = tumble(1000)
    rest = field[0] + np.random.default_rng(1).normal(0, 2e-7, (50_000, 3))
    assert_recovered(calibrated(np.vstack([rest, field])))


@pytest.mark.parametrize(("unit", "size"), [("G", 1e-4), ("uT", 1e-6), ("mG", 1e-7), ("nT", 1e-9)])
def test_the_offset_is_in_the_unit_of_the_samples_and_the_setting_in_tesla(unit, size):
    result = calibrated(tumble(500) / size)
    assert result.figures["offset"] == pytest.approx(OFFSET_T / size, abs=1e-7 / size)
    assert result.settings["mag.hard_iron"][0] == pytest.approx(30e-6, abs=1e-7)
    assert result.settings["mag.unit"] == unit
    assert "mag.unit" not in calibrated(tumble(500) / size, own_unit=True).settings


def test_raw_counts_are_scaled_to_the_given_field():
    counts = tumble(500) * 6.8e7
    result = calibrated(counts, {"mag.field": [0, 30e-6, -40e-6]}, own_unit=True)
    assert result.figures["offset"] == pytest.approx(OFFSET_T * 6.8e7, abs=7)
    assert result.settings["mag.unit"] == "mG"
    soft_iron = np.reshape(result.settings["mag.soft_iron"], (3, 3))
    field = (counts * (1, -1, -1) * 1e-7 - result.settings["mag.hard_iron"]) @ soft_iron.T
    assert np.linalg.norm(field, axis=1) == pytest.approx(50e-6, rel=0.02)


@pytest.mark.parametrize("lowest_z", [0.0, 0.6])
def test_too_few_directions_give_a_warning(lowest_z):
    assert "too few directions" in calibrated(tumble(lowest_z=lowest_z)).warnings[0]


def test_a_level_turn_gets_the_planar_fit_and_the_place_settles_the_vertical():
    mag = Magnetometer(hard_iron_t=OFFSET_T, distortion=DISTORTION)
    samples = simulate("spin", 20, mag=mag).samples
    result = calibrate_mag(samples, Settings({"date": "2025-06-01"}))
    assert result.figures["fit"] == "planar"
    clean = simulate("spin", 20, mag=Magnetometer(sigma_t=0.0)).samples
    field, truth = samples.of(Kind.MAG)[:, 1:], clean.of(Kind.MAG)[:, 1:]
    corrected = (field - result.figures["offset"]) @ np.transpose(result.figures["matrix"])
    assert corrected == pytest.approx(truth, abs=8e-7)


def test_a_level_turn_with_no_place_says_that_the_vertical_is_unknown():
    angle = np.linspace(0, 2 * np.pi, 300)
    field = np.c_[22 * np.cos(angle) + 5, 18 * np.sin(angle) - 9, np.full(300, 45.0)]
    result = calibrated(field)
    assert result.figures["offset"] == pytest.approx([5, -9, 0], abs=1e-3)
    assert "vertical hard iron" in result.warnings[0]


@pytest.mark.parametrize(
    "field",
    [
        np.random.default_rng(0).normal(OFFSET_T, 2e-7, (2000, 3)),
        np.random.default_rng(0).normal(0, 1, (2000, 3)),
        np.tile(OFFSET_T, (500, 1)),
        np.outer(np.arange(1, 500), OFFSET_T),
    ],
    ids=["at rest", "noise", "stuck", "a line"],
)
def test_samples_that_outline_nothing_are_refused(field):
    with pytest.raises(InputError, match="turn the vehicle"):
        calibrated(field)
