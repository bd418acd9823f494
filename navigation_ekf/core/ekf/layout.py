"""The layout of the error state: true minus estimated, with C_true = (I + [φ×]) C_estimated.

The first 15 states are those of the thesis. A block is switched off by a prior variance of zero.
The blocks here belong to the IMU or are shared; an aid declares its own (`tuning.Priors`).
"""

BLOCKS = {
    "position": slice(0, 3),  # of the IMU, NED, m
    "velocity": slice(3, 6),  # NED, m/s
    "attitude": slice(6, 9),  # φ, NED, rad
    "accel_bias": slice(9, 12),  # FRD, m/s²
    "gyro_bias": slice(12, 15),  # FRD, rad/s
    "gyro_matrix": slice(15, 24),  # scale and cross-axis errors, row by row
    "accel_matrix": slice(24, 30),  # symmetric, since the accelerometers define the axes
    "accel_lag": slice(30, 31),  # behind the gyros, s
    "delay": slice(31, 33),  # of GNSS position and velocity, beyond the configured ones, s
    "lever_arm": slice(33, 36),  # beyond the configured one, FRD, m
    "wind": slice(36, 38),  # north and east, m/s
    "clock_drift": slice(38, 39),  # of both delays, s/s
}

POSITION = BLOCKS["position"].start
VELOCITY = BLOCKS["velocity"].start
ATTITUDE = BLOCKS["attitude"].start
YAW = ATTITUDE + 2
ACCEL_BIAS = BLOCKS["accel_bias"].start
GYRO_BIAS = BLOCKS["gyro_bias"].start
GYRO_MATRIX = BLOCKS["gyro_matrix"].start
ACCEL_MATRIX = BLOCKS["accel_matrix"].start
ACCEL_LAG = BLOCKS["accel_lag"].start
DELAY = BLOCKS["delay"].start
LEVER_ARM = BLOCKS["lever_arm"].start
WIND = BLOCKS["wind"].start
CLOCK_DRIFT = BLOCKS["clock_drift"].start

MOVING_STATES = BLOCKS["attitude"].stop
"""Position, velocity and attitude: the only rows of F that are not diagonal."""
THESIS_STATES = BLOCKS["gyro_bias"].stop
INERTIAL_STATES = BLOCKS["accel_lag"].stop
"""The states that drive the moving ones."""
STATES = 80
"""With room for those of the aids. Rows of P are fastest in whole cache lines."""
