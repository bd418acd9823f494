from math import inf, nan

import numpy as np
import pytest

from navigation_ekf.core.samples import (
    AirspeedSample,
    BaroSample,
    HeadingSample,
    ImuSample,
    Kind,
    MagSample,
    OdometrySample,
    PositionSample,
    Samples,
    TwistSample,
    VelocitySample,
    WheelSample,
    to_row,
)
from navigation_ekf.errors import InputError

STREAMS = {
    "imu": [[1, 2, 3, 4, 5, 6, 7]],
    "heading": [[1, 2, 3]],
    "wheel": [[1, 2, 3]],
    "mag": [[1, 2, 3, 4]],
    "velocity": [[1, 2, 3, 4, 5, 6, 7]],
    "position": [[1, 2, 3, 4, 5, 6, 7]],
    "baro": [[1, 2]],
    "airspeed": [[1, 2]],
    "twist": [[1, 2, 3, 4, 5, 6, 7]],
    "odometry": [[1, 2, 3, 4, 0.5, 0.5, -0.5, 0.5]],
}
ONE_BY_ONE = [
    PositionSample(1, 2, 3, 4, (5, 6, 7)),
    VelocitySample(1, (2, 3, 4), (5, 6, 7)),
    MagSample(1, (2, 3, 4)),
    WheelSample(1, 2, 3),
    HeadingSample(1, 2, 3),
    BaroSample(1, 2),
    AirspeedSample(1, 2),
    TwistSample(1, (2, 3, 4), (5, 6, 7)),
    OdometrySample(1, (2, 3, 4), (0.5, 0.5, -0.5, 0.5)),
    ImuSample(1, (2, 3, 4), (5, 6, 7)),
]


def merged_stamps(imu_t, mag_t):
    imu, mag = (np.outer(t, np.ones(width)) for t, width in ((imu_t, 7), (mag_t, 4)))
    return Samples.merge(imu=imu, mag=mag).table[:, 1].tolist()


def test_arrays_and_single_samples_are_the_same_table_with_the_imu_last():
    samples = Samples.merge(**STREAMS)
    assert [type(sample) for sample in samples] == [type(sample) for sample in ONE_BY_ONE]
    np.testing.assert_equal([tuple(s) for s in samples], [tuple(s) for s in ONE_BY_ONE])
    np.testing.assert_equal(samples.table, [to_row(sample) for sample in ONE_BY_ONE])
    assert {
        kind.name.lower(): samples.of(kind).tolist() for kind in Kind if kind < Kind.POSE
    } == STREAMS


def test_sigmas_that_are_left_off_are_unknown():
    samples = Samples.merge(position=[[1, 2, 3, 4]], wheel=[[2, 5]])
    expected = [to_row(PositionSample(1, 2, 3, 4)), to_row(WheelSample(2, 5))]
    np.testing.assert_array_equal(samples.table, expected)
    assert np.isnan(samples.of(Kind.POSITION)[0, 4:]).all()


def test_sensors_are_interleaved_by_their_stamps():
    imu_t, mag_t = np.sort(np.random.default_rng(0).uniform(0, 9, (2, 50)))
    assert merged_stamps(imu_t, mag_t) == sorted([*imu_t, *mag_t])


@pytest.mark.parametrize("stray", [1e9, -1e9, inf])
def test_a_stray_stamp_keeps_its_place_and_holds_nothing_up(stray):
    stamps = merged_stamps([1, 2, stray, 4, 5], [1.5, 3.5, 4.5])
    assert stamps == [1, 1.5, 2, stray, 3.5, 4, 4.5, 5]


def test_the_laps_of_a_clock_that_jumps_back_stay_apart():
    assert merged_stamps([1, 3, 5, 7] * 2, [2, 4, 6, 8] * 2) == [1, 2, 3, 4, 5, 6, 7, 8] * 2


def test_stamps_that_are_all_unknown_are_kept_for_the_filter_to_count():
    assert np.isnan(merged_stamps([nan, nan], [1])).sum() == 2


def test_no_samples_are_an_empty_table():
    assert len(Samples.merge()) == len(Samples.merge(imu=[], mag=np.empty((0, 4)))) == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Samples.merge(imu=np.ones((5, 4))), r"imu: expected shape \(n, 7\), not \(5, 4\)"),
        (lambda: Samples.merge(mag=[1, 2, 3, 4]), r"mag: expected shape \(n, 4\)"),
        (lambda: Samples.merge(wheel=[["one", "two"]]), "wheel: not an array of numbers"),
        (lambda: Samples(np.ones((5, 7))), r"shape \(n, 14\)"),
        (lambda: to_row((1, 2, 3)), "expected a sample"),
        (lambda: to_row(MagSample(1, (2, 3))), "MagSample: expected three numbers"),
    ],
)
def test_a_wrong_shape_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
