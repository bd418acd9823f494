"""Tilt and heading with no first guess."""
