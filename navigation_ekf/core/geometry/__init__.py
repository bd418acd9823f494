"""Vectors, frames, the Earth and its magnetic field."""
