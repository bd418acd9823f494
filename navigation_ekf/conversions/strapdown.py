"""Integrating the IMU over some seconds with NumPy, to hold it against GNSS without the filter."""

import numpy as np

from navigation_ekf.core.samples import Array


def attitude_history(gyro_frd_rad_s: Array, step_s: float | Array) -> Array:
    """For rates of shape (n, ..., 3), the rotations from the body to where it was at the start."""
    turns = _trapezoids(gyro_frd_rad_s, step_s)
    cross = np.cross(np.eye(3), turns[..., None, :])
    angle = np.linalg.norm(turns, axis=-1)[..., None, None] / np.pi
    # Rodrigues' formula, in a form that holds at zero.
    chain: Array = np.eye(3) + np.sinc(angle) * cross + np.sinc(angle / 2) ** 2 / 2 * cross @ cross
    span = 1
    while span < len(chain):  # a running product in log₂ n passes
        chain[span:] = chain[:-span] @ chain[span:]
        span *= 2
    return chain


def integral(values: Array, step_s: float | Array) -> Array:
    """The running integral along the first axis."""
    return np.cumsum(_trapezoids(values, step_s), axis=0)


def detrended(t: Array, values: Array, degree: int) -> Array:
    """Values of shape (n, ...) less their best polynomial in time."""
    basis = np.linalg.qr(np.vander(t - t.mean(), degree + 1))[0]
    return values - np.tensordot(basis, np.tensordot(basis.T, values, 1), 1)


def interpolated(t: Array, stamps: Array, values: Array) -> Array:
    """Linear interpolation of values of shape (n, ...), held level beyond the ends."""
    place = np.interp(t, stamps, np.arange(len(stamps)))
    below = np.clip(place.astype(int), 0, len(stamps) - 2)
    share = (place - below).reshape(place.shape + (1,) * (values.ndim - 1))
    return values[below] * (1 - share) + values[below + 1] * share


def rotated(rotations: Array, vectors: Array) -> Array:
    """Each vector (..., 3) by its own rotation (..., 3, 3)."""
    result: Array = np.einsum("...ij,...j->...i", rotations, vectors)
    return result


def best_rotation(targets: Array, sources: Array) -> Array:
    """Wahba's problem for vectors of shape (n, ..., 3): the rotations from source to target."""
    u, _, vt = np.linalg.svd(np.einsum("n...i,n...j->...ij", targets, sources))
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    rotation: Array = u @ vt
    return rotation


def _trapezoids(values: Array, step_s: float | Array) -> Array:
    areas = np.zeros(values.shape)
    areas[1:] = ((values[1:] + values[:-1]).T * (step_s / 2)).T
    return areas
