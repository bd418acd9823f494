import numpy as np
import pytest
from transforms3d import euler, quaternions

from navigation_ekf.core.geometry import algebra

A, B = np.array([0.3, -1.2, 2.5]), np.array([-0.7, 0.4, 1.1])
AXIS = A / np.linalg.norm(A)
# On both sides of 0.1 rad, where the series gives way to sine and cosine.
each_angle = pytest.mark.parametrize("angle", [0, 1e-9, 0.01, 0.0999, 0.1001, 1, np.pi, 5])
each_attitude = pytest.mark.parametrize(
    "rpy", [(0, 0, 0), (0.4, -0.6, -1.1), (3.0, 1.5, 2.9), (-2.0, -1.2, -3.1)]
)


def test_vector_arithmetic_agrees_with_numpy():
    assert algebra.add(A, B) == pytest.approx(A + B)
    assert algebra.sub(A, B) == pytest.approx(A - B)
    assert algebra.scale(A, 3) == pytest.approx(3 * A)
    assert algebra.add_scaled(A, B, -2) == pytest.approx(A - 2 * B)
    assert algebra.dot(A, B) == pytest.approx(A @ B)
    assert algebra.cross(A, B) == pytest.approx(np.cross(A, B))
    assert algebra.norm(A) == pytest.approx(np.linalg.norm(A))
    assert algebra.horizontal(A) == pytest.approx(np.hypot(*A[:2]))


def test_matrix_products_agree_with_numpy():
    c = np.arange(9.0).reshape(3, 3)
    assert algebra.rotate(c, A) == pytest.approx(c @ A)
    assert algebra.unrotate(c, A) == pytest.approx(c.T @ A)


@each_angle
def test_a_rotation_vector_gives_its_quaternion_and_turns_a_vector(angle):
    q = quaternions.axangle2quat(AXIS, angle)
    assert algebra.quaternion_of(AXIS * angle) == pytest.approx(q, abs=1e-12)
    assert algebra.turned(B, AXIS * angle) == pytest.approx(quaternions.rotate_vector(B, q), 1e-12)


def test_the_product_is_hamiltons():
    a, b = euler.euler2quat(*A), euler.euler2quat(*B)
    assert algebra.product(a, b) == pytest.approx(quaternions.qmult(a, b))


@each_attitude
def test_matrix_and_angles_of_an_attitude(rpy):
    c = np.empty((3, 3))
    algebra.fill_matrix(c, euler.euler2quat(*rpy))
    assert c == pytest.approx(euler.euler2mat(*rpy))
    assert algebra.euler_angles(c) == pytest.approx(rpy)


@each_attitude
def test_the_tilt_follows_from_the_specific_force_at_rest(rpy):
    assert algebra.tilt_of(euler.euler2mat(*rpy).T @ (0, 0, -9.8)) == pytest.approx(rpy[:2])


def test_a_vertical_nose_survives_rounding():
    c = euler.euler2mat(0, np.pi / 2, 0) * (1 + 1e-15)
    assert algebra.euler_angles(c)[1] == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("angle", [0, 3, -3, 3.2, -3.2, 100])
def test_wrapping_keeps_the_direction(angle):
    assert algebra.wrap(angle) == pytest.approx(np.angle(np.exp(1j * angle)))
