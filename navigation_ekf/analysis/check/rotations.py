"""Rotations that the checks try out, fit and put into words."""

import itertools

import numpy as np

from navigation_ekf.core.geometry.frames import C_FRD_FLU
from navigation_ekf.core.samples import Array

SIGNED_PERMUTATIONS = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
"""The 48 ways to swap and reverse three axes, the identity first. Half of them are mirrors."""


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


def axes_in_words(permutation_frd: Array) -> str:
    """Such as "(y, -x, z)": which old axis each new one is, in ROS axes."""
    rows = C_FRD_FLU @ permutation_frd @ C_FRD_FLU
    return f"({', '.join(axis_name(row).lstrip('+') for row in rows)})"


def axis_name(vector: Array) -> str:
    """Such as "-y"."""
    index = int(np.argmax(np.abs(vector)))
    return "-+"[int(vector[index] > 0)] + "xyz"[index]
