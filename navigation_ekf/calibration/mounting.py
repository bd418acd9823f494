"""Mountings, as rotations from a sensor's FRD axes to the body's."""

import numpy as np
from scipy.spatial.transform import Rotation
from transforms3d.euler import mat2euler

from navigation_ekf.core.geometry.frames import C_FRD_FLU
from navigation_ekf.core.samples import Array

UP_FRD = np.array([0.0, 0.0, -1.0])
LARGEST_TILT_RAD = np.radians(30)
"""Less may be a slope, or the way that the vehicle stands; more is the sensor's mounting."""


def urdf_rpy(c_body_sensor: Array) -> list[float]:
    """A mounting as the value of a `rotation` setting."""
    angles = mat2euler(np.round(C_FRD_FLU @ c_body_sensor @ C_FRD_FLU, 12) + 0.0, axes="sxyz")
    return [round(angle, 5) + 0.0 for angle in angles]


def nearest_axis(vector: Array) -> Array:
    """The unit vector along an axis that is closest to this one."""
    return np.sign(vector) * (np.arange(3) == np.argmax(np.abs(vector)))


def square_mounting(up_sensor: Array) -> Array:
    """The mounting of right angles, with no yaw, that brings `up_sensor` nearest to the top."""
    x, y, z = 0.0 - nearest_axis(up_sensor)
    angles = [np.arctan2(y, z), np.arctan2(-x, np.hypot(y, z)), 0.0]
    return np.round(Rotation.from_euler("xyz", angles).as_matrix())


def levelled(c_body_sensor: Array, up_sensor: Array) -> Array:
    """The mounting, turned the shortest way until `up_sensor` is at the top."""
    turn: Array = Rotation.align_vectors([UP_FRD], [c_body_sensor @ up_sensor])[0].as_matrix()
    return turn @ c_body_sensor


def angle_between_rad(first: Array, second: Array) -> Array:
    """For vectors of shape (..., 3)."""
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), (first * second).sum(-1))
