"""Q from the IMU, R from the residuals, and the consistency monitor."""
