# Section 5.2 of the thesis: position, gravity and the magnetic field.
# For study and comparison (docs/theory.md); on a vehicle the defaults do better.
/**:
  ros__parameters:
    aids: [position, gravity, mag]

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

    # One sample at 100 Hz, from N of Tables 5.1-5.3 and 5.7-5.9.
    gravity.sigma: [0.034, 0.032, 0.034]
    mag.sigma: [7.39e-8, 6.8e-8, 1.54e-7]
