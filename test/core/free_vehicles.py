"""Vehicles that fit none of the filter's kinds, or only for a while."""

import numpy as np

from navigation_ekf.sim import Trajectory
from navigation_ekf.sim.trajectory import differentiate


def _along(path, angles):
    """`angles` takes the time, the course and the sideways acceleration, and gives the attitude."""

    def attitude(t):
        _, velocity, acceleration = differentiate(path, t)
        course = np.arctan2(velocity[:, 1], velocity[:, 0])
        sideways = acceleration[:, 1] * np.cos(course) - acceleration[:, 0] * np.sin(course)
        return angles(t, course, sideways)

    return Trajectory(path, attitude)


def _weave(speed_m_s, period_s, slope=0.6, bounce_m=0.0, bounce_rad_s=0.0):
    """Under way from the start, about north-east."""

    def path(t):
        rate = 2 * np.pi / period_s
        along = t + 0.2 * np.sin(0.63 * rate * t) / (0.63 * rate)
        place = speed_m_s * (along + 1j * slope * (1 - np.cos(rate * along)) / rate) * np.exp(0.8j)
        return place.real, place.imag, bounce_m * np.sin(bounce_rad_s * t)

    return path


def boat():
    """Skids in its turns, is set by a current that changes, and rolls in a swell."""

    def angles(t, course, sideways):
        crab = 0.25 * sideways + 0.2 * np.sin(0.05 * t)
        return 0.1 * np.sin(2.1 * t), 0.05 * np.sin(1.2 * t + 2), course + crab

    return _along(_weave(4.0, 18.0, bounce_m=0.2, bounce_rad_s=1.2), angles)


def person():
    """Bobs at each step, and looks about."""

    def angles(t, course, _):
        look = 0.5 * np.sin(0.4 * t) * np.sin(0.13 * t)
        return 0.04 * np.sin(5.5 * t), 0.2 + 0.1 * np.sin(0.3 * t), course + look

    return _along(_weave(1.4, 8.0, bounce_m=0.02, bounce_rad_s=11.0), angles)


def motorbike():
    """Leans into its turns."""
    return _along(_weave(15.0, 14.0), lambda t, course, a: (np.arctan(a / 9.8), 0 * t, course))


def omni_robot():
    """Drives like a car for a minute, and then slides in any direction."""

    def angles(t, course, _):
        slide = 0.5 * (1 + np.tanh((t - 62) / 2)) * np.sin(0.25 * (t - 60))
        return 0 * t, 0 * t, course + 1.2 * slide

    return _along(_weave(1.2, 7.0), angles)


FREE_VEHICLES = {"boat": boat, "person": person, "motorbike": motorbike, "omni robot": omni_robot}
