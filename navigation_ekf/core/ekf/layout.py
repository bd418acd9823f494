"""The layout of the error state: true minus estimated, with C_true = (I + [φ×]) C_estimated.

The first 15 states are those of the thesis. A later block is switched off by a prior variance of
zero. To add a block, append it here and give it a prior in `configuration`.
"""

BLOCKS = {
    "position": 3,  # of the IMU, NED, m
    "velocity": 3,  # NED, m/s
    "attitude": 3,  # φ, NED, rad
    "accel_bias": 3,  # FRD, m/s²
    "gyro_bias": 3,  # FRD, rad/s
    "gyro_matrix": 9,  # scale and cross-axis errors, row by row
    "accel_matrix": 6,  # symmetric, since the accelerometers define the axes
    "accel_lag": 1,  # behind the gyros, s
    "mag_bias": 3,  # FRD, T
    "mag_matrix": 9,  # soft iron and misalignment, row by row
    "mag_lag": 1,  # s
    "field": 3,  # local field less the model's, NED, T
    "delay": 2,  # of GNSS position and velocity, beyond the configured ones, s
    "wind": 2,  # north and east, m/s
    "vehicle": 4,  # coefficients of the vehicle's constraint
    "wheel_scale": 1,
    "lever_arm": 3,  # beyond the configured one, FRD, m
    "spare": 1,  # rows of P are fastest in multiples of four
}


def block(name: str) -> slice:
    """Where a block lies in the state."""
    start = sum(list(BLOCKS.values())[: list(BLOCKS).index(name)])
    return slice(start, start + BLOCKS[name])


POSITION = block("position").start
VELOCITY = block("velocity").start
ATTITUDE = block("attitude").start
YAW = ATTITUDE + 2
ACCEL_BIAS = block("accel_bias").start
GYRO_BIAS = block("gyro_bias").start
GYRO_MATRIX = block("gyro_matrix").start
ACCEL_MATRIX = block("accel_matrix").start
ACCEL_LAG = block("accel_lag").start
MAG_MATRIX = block("mag_matrix").start
MAG_LAG = block("mag_lag").start
MAG_BIAS = block("mag_bias").start
FIELD = block("field").start
DELAY = block("delay").start
WIND = block("wind").start
VEHICLE = block("vehicle").start
WHEEL_SCALE = block("wheel_scale").start
LEVER_ARM = block("lever_arm").start

STATES = sum(BLOCKS.values())
MOVING_STATES = block("attitude").stop
"""Position, velocity and attitude: the only rows of F that are not diagonal."""
THESIS_STATES = block("gyro_bias").stop
INERTIAL_STATES = block("accel_lag").stop
"""The states that drive the moving ones."""
