"""The error-state Kalman filter. It knows of no sensor but the IMU."""
