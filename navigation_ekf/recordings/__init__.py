"""Logs in and solutions out: tables, bags and autopilots' logs to samples, and the exports."""

from navigation_ekf.recordings.formats import read_recording
from navigation_ekf.recordings.recording import Recording

__all__ = ["Recording", "read_recording"]
