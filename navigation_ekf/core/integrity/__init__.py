"""Screening of the input, the lanes, cross-checks and warnings."""
