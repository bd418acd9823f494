from math import nan, pi

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from navigation_ekf.core.geometry.frames import C_FRD_FLU, C_NED_ENU, c_frd_from_urdf, enu_ned, flip

FORWARD, RIGHT, DOWN = np.eye(3)


def test_left_and_up_become_right_and_down():
    assert flip([1, 2, 3]).tolist() == [1, -2, -3]


def test_east_north_up_becomes_north_east_down():
    assert enu_ned([1, 2, 3]).tolist() == [2, 1, -3]


@pytest.mark.parametrize(("convert", "matrix"), [(flip, C_FRD_FLU), (enu_ned, C_NED_ENU)])
def test_a_conversion_is_a_rotation_and_its_own_inverse(convert, matrix):
    vectors = np.arange(24.0).reshape(2, 4, 3)
    assert np.linalg.det(matrix) == 1
    np.testing.assert_array_equal(convert(vectors), vectors @ matrix.T)
    np.testing.assert_array_equal(convert(convert(vectors)), vectors)
    assert np.isnan(convert([1, 2, nan])).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("rpy", "in_sensor", "in_body"),
    [
        ((0, 0, pi / 2), FORWARD, -RIGHT),
        ((0, pi / 2, 0), FORWARD, DOWN),
        ((pi / 2, 0, 0), RIGHT, DOWN),
    ],
)
def test_a_urdf_joint_yaws_to_the_left_pitches_down_and_rolls_to_the_right(rpy, in_sensor, in_body):
    assert c_frd_from_urdf(rpy) @ in_sensor == pytest.approx(in_body)


def test_a_urdf_joint_turns_about_fixed_axes():
    rpy, vector_flu = (0.4, -0.6, 2.0), (1.0, 2.0, 3.0)
    expected = flip(Rotation.from_euler("xyz", rpy).apply(vector_flu))
    assert c_frd_from_urdf(rpy) @ flip(vector_flu) == pytest.approx(expected)
