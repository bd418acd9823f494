# Chapter 3 of the thesis: GNSS position alone. It cannot find its heading at hover.
# For study and comparison (docs/theory.md); on a vehicle the defaults do better.
/**:
  ros__parameters:
    aids: [position]

    # Fifteen states and fixed noise.
    adaptive: false
    imu.scale_sigma: 0.0
    gnss.delay_sigma: 0.0
    mag.bias_sigma: 0.0
    lever_arm_sigma: 0.0
    vehicle: any

    # N and K of Tables 5.1-5.6: an IMU on a bench, far quieter than one on a vehicle.
    imu.accel_noise_density: [3.4e-3, 3.2e-3, 3.4e-3]
    imu.gyro_noise_density: [7.34e-4, 8.22e-4, 7.31e-4]
    imu.accel_bias_walk: [7.98e-5, 1.02e-4, 1.35e-4]
    imu.gyro_bias_walk: [1.06e-5, 1.19e-5, 1.47e-5]
