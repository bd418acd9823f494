"""The logs of PX4 and ArduPilot."""
