"""What stands behind `compiled`: loading Numba, and finding, keeping and announcing its work."""
