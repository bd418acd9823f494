"""Between ROS axes (ENU, FLU) and the filter's (NED, FRD). Each conversion is its own inverse."""

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import euler2mat

from navigation_ekf.core.samples import Array

C_FRD_FLU = np.diag([1.0, -1.0, -1.0])
C_NED_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


def flip(vectors: ArrayLike) -> Array:
    """FLU to FRD or back, for shape (..., 3). An unknown (NaN) axis stays on its own."""
    return np.asarray(vectors, dtype=np.float64) * (1.0, -1.0, -1.0)


def enu_ned(vectors: ArrayLike) -> Array:
    """ENU to NED or back, for shape (..., 3). An unknown (NaN) axis stays on its own."""
    return np.asarray(vectors, dtype=np.float64)[..., [1, 0, 2]] * (1.0, 1.0, -1.0)


def c_frd_from_urdf(rpy_rad: ArrayLike) -> Array:
    """The rotation from a sensor's FRD axes to the body's, given the `rpy` of its URDF joint."""
    c_body_sensor_flu: Array = euler2mat(*np.asarray(rpy_rad, dtype=np.float64), axes="sxyz")
    return C_FRD_FLU @ c_body_sensor_flu @ C_FRD_FLU
