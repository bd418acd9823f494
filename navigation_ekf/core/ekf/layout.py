"""The layout of the error state: true minus estimated, with C_true = (I + [φ×]) C_estimated.

The first 15 states are those of the thesis, but the error of position is taken where the receiver
measures it: at the antenna, and as late as its stamps are. A fix then depends on that state alone,
and no correction of the attitude, the lever arm or the delay can pass for information.

The states here are always in use. An aid's own are appended when its sensor is first heard.
"""

POSITION = 0  # NED, m
VELOCITY = 3  # of the IMU, NED, m/s
ATTITUDE = 6  # φ, NED, rad
YAW = 8
ACCEL_BIAS = 9  # FRD, m/s²
GYRO_BIAS = 12  # FRD, rad/s
ACCEL_SHORT = 15  # errors that last for seconds, as from vibration that is rectified
GYRO_SHORT = 18
GYRO_MATRIX = 21  # scale and cross-axis errors, row by row
ACCEL_MATRIX = 30  # symmetric, since the accelerometers define the axes
GYRO_LAG = 36  # behind the accelerometers, s
LEVER_ARM = 37  # beyond the configured one, FRD, m
DELAY = 40  # of the fixes, beyond the configured one, s
CLOCK_DRIFT = 41  # of that delay, s/s

MOVING_STATES = ACCEL_BIAS
"""Position, velocity and attitude: the only rows of F that are not diagonal."""
THESIS_STATES = ACCEL_SHORT
FIXED_STATES = CLOCK_DRIFT + 1
STATES = 112
"""With room for those of all aids at once. Rows of P are fastest in whole cache lines."""
