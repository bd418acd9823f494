import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from navigation_ekf.conversions.inertial import ImuReader, as_given, with_orientation

TILTED = Rotation.from_euler("ZYX", [1.0, 0.3, -0.2])
GRAVITY_FLU = TILTED.inv().apply([0, 0, 9.80665])


def numbers(accel, quaternion=TILTED.as_quat(), orientation_variance=0.0, accel_variance=0.0):  # noqa: B008
    return (*quaternion, orientation_variance, *[0.0] * 20, *accel, accel_variance, *[0.0] * 8)


def read(*messages):
    reader = ImuReader()
    return np.array([reader.sample(0.0, m).accel_frd_m_s2 for m in messages]) * (1, -1, -1)


def test_gravity_is_put_back_along_the_orientations_vertical():
    push = TILTED.inv().apply([1.5, 0, 0])
    assert read(numbers(push))[0] == pytest.approx(push + GRAVITY_FLU)


@pytest.mark.parametrize(
    "message",
    [
        numbers(GRAVITY_FLU),
        numbers(GRAVITY_FLU / 9.80665),
        numbers([0, 0, 0], orientation_variance=-1),
        numbers([0, 0, 0], quaternion=(0, 0, 0, 0)),
        numbers([0, 0, 0], quaternion=(0, 0, 0, 1)),
    ],
    ids=["with gravity", "in g", "marked absent", "zeros", "never filled"],
)
def test_other_accelerations_stay_as_they_are(message):
    assert read(message)[0] == pytest.approx(message[25:28])


def test_free_fall_is_not_taken_for_missing_gravity_nor_is_a_drop_at_the_start_kept():
    rest, fall = [numbers(GRAVITY_FLU)] * 100, [numbers([0, 0, 0])] * 20
    assert not read(*rest, *fall)[-20:].any()
    assert read(*fall, *rest)[-95:] == pytest.approx(np.tile(GRAVITY_FLU, (95, 1)))


def test_accelerations_that_are_marked_missing_get_no_gravity():
    assert np.isnan(read(numbers([0, 0, 0], accel_variance=-1))).all()


def test_the_orientation_is_that_of_frd_in_ned():
    # In ROS's axes a positive pitch is nose down, and the yaw counts from east.
    sample = ImuReader().orientation(5.0, numbers(GRAVITY_FLU))
    assert sample.rpy_rad == pytest.approx((-0.2, -0.3, np.pi / 2 - 1.0))
    assert ImuReader().orientation(5.0, numbers(GRAVITY_FLU, orientation_variance=-1)) is None


def test_a_whole_topic_gives_what_its_messages_give():
    random, reader, t = np.random.default_rng(0), ImuReader(), np.arange(200) / 100
    turns = Rotation.random(200, 0).as_quat()
    flags = random.choice([0, -1], (200, 2), p=(0.9, 0.1))
    sizes = np.where(t < 0.5, 0.1, 20)
    messages = [
        numbers(random.normal(0, s, 3), q, *f) for s, q, f in zip(sizes, turns, flags, strict=True)
    ]
    timed = list(zip(t, messages, strict=True))
    given = np.array([np.hstack(as_given(*pair)) for pair in timed])
    imu, orientation = with_orientation(given, np.array(messages)[:, :5])
    assert not np.allclose(imu, given, equal_nan=True)
    np.testing.assert_allclose(imu, [np.hstack(reader.sample(*pair)) for pair in timed])
    expected = [np.hstack(s) for pair in timed if (s := reader.orientation(*pair))]
    np.testing.assert_allclose(orientation, expected)
