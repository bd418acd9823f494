"""Declaring parameters, and checking their values."""
