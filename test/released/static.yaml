# From `navigation-ekf calibrate static` of rest.
# 60 s at rest, at 100 Hz.
# As configured, the vehicle seems to have -0.25° of roll and -0.00° of pitch. That is taken as the
# mounting, which is right if the vehicle stood level (see --tilt).
# One pose cannot separate the accelerometer's horizontal bias from the mounting tilt and the slope
# of the ground; the accelerometer's vertical bias from its scale factor; the gyro bias from the
# Earth's rotation (under 7.3e-5 rad/s) or a steady turn; the mounting's yaw from the vehicle's
# heading; the magnetometer's offset from the Earth's field.
# Biases change from one switch-on to the next, which one run does not show, so imu.accel_bias_sigma
# and imu.gyro_bias_sigma are left as they are.
/**/ekf_node:
  ros__parameters:
    imu.rotation: [-0.00438, -5.0e-05, 0.0]
    imu.gyro_bias: [0.00731796, 0.00460804, -0.00356404]
    imu.gyro_noise_density: [0.000723217, 0.000822074, 0.000722882]
    imu.accel_bias: [-3.78338e-07, 3.2739e-05, -0.0074821]
    imu.accel_noise_density: [0.00344468, 0.00314651, 0.00336473]
    mag.sigma: [7.26814e-08, 6.65891e-08, 1.50589e-07]
