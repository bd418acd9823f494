"""Three-vectors and quaternions (w, x, y, z) as tuples, which compiled code keeps in registers."""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.samples import Array, Vector

Quaternion = tuple[float, float, float, float]
ZERO = (0.0, 0.0, 0.0)


@kernel
def take(array: Array, start: int) -> Vector:
    return array[start], array[start + 1], array[start + 2]


@kernel
def vec(array: Array) -> Vector:
    return array[0], array[1], array[2]


@kernel
def put(array: Array, v: Vector) -> None:
    array[0], array[1], array[2] = v


@kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def sub(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@kernel
def horizontal(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1])


@kernel
def unit(axis: int) -> Vector:
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@kernel
def row(c: Array, i: int) -> Vector:
    return c[i, 0], c[i, 1], c[i, 2]


@kernel
def column(c: Array, j: int) -> Vector:
    return c[0, j], c[1, j], c[2, j]


@kernel
def rotate(c: Array, v: Vector) -> Vector:
    """C v."""
    return dot(row(c, 0), v), dot(row(c, 1), v), dot(row(c, 2), v)


@kernel
def unrotate(c: Array, v: Vector) -> Vector:
    """Cᵀ v."""
    return dot(column(c, 0), v), dot(column(c, 1), v), dot(column(c, 2), v)


@kernel
def wrap(angle_rad: float) -> float:
    return (angle_rad + math.pi) % (2 * math.pi) - math.pi


@kernel
def quaternion_of(rotation_rad: Vector) -> Quaternion:
    """The quaternion of a rotation vector."""
    square = dot(rotation_rad, rotation_rad)
    if square < 0.01:
        # Exact to 1e-12 here, and much cheaper than sine and cosine.
        w = 1 - square * (1 / 8 - square * (1 / 384 - square * (1 / 46080)))
        s = 0.5 - square * (1 / 48 - square * (1 / 3840 - square * (1 / 645120)))
    else:
        angle = math.sqrt(square)
        w, s = math.cos(angle / 2), math.sin(angle / 2) / angle
    return w, s * rotation_rad[0], s * rotation_rad[1], s * rotation_rad[2]


@kernel
def rotation_of(q: Quaternion) -> Vector:
    """The shorter rotation vector of a unit quaternion."""
    axis = q[1], q[2], q[3]
    sine = norm(axis)
    return (
        scale(axis, math.copysign(2 * math.atan2(sine, abs(q[0])) / sine, q[0])) if sine else ZERO
    )


@kernel
def product(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@kernel
def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@kernel
def unpacked(xyz: Vector) -> Quaternion:
    """The unit quaternion with this vector part, as a row of samples holds it."""
    return math.sqrt(max(1 - dot(xyz, xyz), 0.0)), xyz[0], xyz[1], xyz[2]


@kernel
def spun(v: Vector, q: Quaternion) -> Vector:
    """The vector after a rotation given as a unit quaternion."""
    w, x, y, z = q
    twice = scale(cross((x, y, z), v), 2.0)
    return add(add_scaled(v, twice, w), cross((x, y, z), twice))


@kernel
def turned(v: Vector, rotation_rad: Vector) -> Vector:
    """The vector after a rotation given as a rotation vector."""
    return spun(v, quaternion_of(rotation_rad))


@kernel
def from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    tilt = product(quaternion_of((0.0, pitch, 0.0)), quaternion_of((roll, 0.0, 0.0)))
    return product(quaternion_of((0.0, 0.0, yaw)), tilt)


@kernel
def twist_rad(q: Quaternion) -> float:
    """The part of a rotation that is about the vertical."""
    return wrap(2 * math.atan2(q[3], q[0]))


@kernel
def fill_matrix(c: Array, q: Quaternion) -> None:
    """Write the rotation matrix of a unit quaternion."""
    w, x, y, z = q
    c[0, 0], c[0, 1], c[0, 2] = 1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)
    c[1, 0], c[1, 1], c[1, 2] = 2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)
    c[2, 0], c[2, 1], c[2, 2] = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)


@kernel
def euler_angles(c: Array) -> Vector:
    """Roll, pitch and yaw of a rotation from body to NED."""
    pitch = -math.asin(min(max(c[2, 0], -1.0), 1.0))
    return math.atan2(c[2, 1], c[2, 2]), pitch, math.atan2(c[1, 0], c[0, 0])


@kernel
def tilt_of(force_frd: Vector) -> tuple[float, float]:
    """Roll and pitch at which gravity alone gives this specific force (thesis 5.5)."""
    x, y, z = force_frd
    return math.atan2(-y, -z), math.atan2(x, math.sqrt(y * y + z * z))


@kernel
def planar(v: Vector) -> complex:
    """North + i east."""
    return complex(v[0], v[1])


@kernel
def clamp(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
