"""The settings that belong to no aid. Vectors are in ROS axes (forward, left, up)."""

from navigation_ekf.core.geometry.algebra import ZERO
from navigation_ekf.core.settings.parameters import Parameter as P

# fmt: off
GENERAL_PARAMETERS = (
    P("adaptive", "flag", True, "",
      "Raise Q with the measured vibration, and fit R to the innovations. Off, the noise "
      "settings are used as they stand."),
    P("origin", "vector", None, "°, °, m",
      "Latitude, longitude and ellipsoidal height of the `map` origin. Unset: `base/fix`, else "
      "the first good fix.", -1e5, 1e5),
    P("date", "date", None, "", "Date for the magnetic model. Unset: from the stamps."),
    P("initial_yaw", "number", None, "rad",
      "Yaw to start from, anticlockwise from east. Unset: the filter finds it.", -7, 7),
    P("initial_yaw_sigma", "number", 0.5, "rad", "Uncertainty of `initial_yaw`.", 1e-4, 1),
    P("lever_arm", "vector", ZERO, "m",
      "From `base_link` to the antenna. Unset: from `/tf_static`.", -100, 100),
    P("lever_arm_sigma", "number", None, "m",
      "Uncertainty of `lever_arm`, which the filter refines. Unset: 0.05; with no `lever_arm` 0.3, "
      "and the output stays at the antenna.", 0, 10),
)

IMU_PARAMETERS = (
    P("imu.position", "vector", ZERO, "m",
      "The IMU in `base_link`. Unset: from `/tf_static`.", -100, 100),
    P("imu.rotation", "vector", ZERO, "rad",
      "Roll, pitch and yaw of the IMU in `base_link`, as in a URDF joint. Unset: from "
      "`/tf_static`.", -7, 7),
    P("imu.accel_noise_density", "axes", 0.004, "m/s²/√Hz",
      "White noise of the accelerometers on a bench.", 1e-7, 10),
    P("imu.gyro_noise_density", "axes", 3e-4, "rad/s/√Hz",
      "White noise of the gyros on a bench.", 1e-9, 1),
    P("imu.accel_bias_walk", "axes", 1e-3, "m/s²/√s",
      "Random walk of the accelerometer bias.", 0, 1),
    P("imu.gyro_bias_walk", "axes", 2e-5, "rad/s/√s", "Random walk of the gyro bias.", 0, 0.1),
    P("imu.accel_bias_tau", "axes", 0.0, "s",
      "Correlation time of the accelerometer bias; 0 is a pure random walk.", 0, 1e9),
    P("imu.gyro_bias_tau", "axes", 0.0, "s",
      "Correlation time of the gyro bias; 0 is a pure random walk.", 0, 1e9),
    P("imu.accel_bias", "vector", ZERO, "m/s²",
      "Calibrated offset in the IMU's axes, subtracted from each sample.", -20, 20),
    P("imu.gyro_bias", "vector", ZERO, "rad/s",
      "Calibrated offset in the IMU's axes, subtracted from each sample.", -1, 1),
    P("imu.accel_bias_sigma", "number", 0.15, "m/s²",
      "Accelerometer bias that may remain at switch-on.", 0, 5),
    P("imu.gyro_bias_sigma", "number", 0.01, "rad/s",
      "Gyro bias that may remain at switch-on.", 0, 0.5),
    P("imu.scale_sigma", "number", 0.01, "",
      "Scale and cross-axis error of the IMU. Above zero, the filter estimates them.", 0, 0.2),
    P("imu.accel_unit", "text", "m/s^2", "", "Unit of the accelerometer samples.",
      choices=("m/s^2", "g")),
    P("imu.gyro_unit", "text", "rad/s", "", "Unit of the gyro samples.",
      choices=("rad/s", "deg/s")),
)
# fmt: on
