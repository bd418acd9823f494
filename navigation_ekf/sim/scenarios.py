"""Named trajectories. Each goes on for as long as it is asked to."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import jn_zeros, jv

from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.settings.parameters import nearest
from navigation_ekf.errors import InputError
from navigation_ekf.sim import thesis
from navigation_ekf.sim.trajectory import Curve, Site, Trajectory, differentiate, rpy_of

_SITE = Site()
_CALM = (0.0, 0.0, 0.0)
_GRAVITY_NED_M_S2 = np.array([0.0, 0.0, 9.8])
_RAMP_S = 5.0


def rest(site: Site = _SITE, *, rpy_rad: Vector = (0.0, 0.0, 1.0)) -> Trajectory:
    """Standing still."""
    return Trajectory(lambda t: (0, 0, 0), lambda t: rpy_rad, site)


def hover(site: Site = _SITE, *, yaw_rad: float = -np.pi / 2) -> Trajectory:
    """Hovering perfectly still, 10 m above the site."""
    return Trajectory(lambda t: (0, 0, -10), lambda t: (0, 0, yaw_rad), site)


def spin(site: Site = _SITE, *, rate_rad_s: float = 0.8, rest_s: float = 5.0) -> Trajectory:
    """Turning on the spot, after a rest."""
    return Trajectory(
        lambda t: (0, 0, 0), lambda t: (0, 0, 1 + rate_rad_s * _run_up(t - rest_s)), site
    )


def car(
    site: Site = _SITE,
    *,
    speed_m_s: float = 8.0,
    course_rad: float = 1.0,
    crab_rad: float = 0.0,
    rest_s: float = 5.0,
) -> Trajectory:
    """A car that starts at rest and weaves along a course, speeding up and slowing down.

    `crab_rad` turns the nose away from the direction of travel: π is backwards, π/2 sideways.
    """
    weave_rad_s, surge_rad_s, slope = 2 * np.pi / 12, 2 * np.pi / 19, 0.6

    def progress_s(t: Array) -> Array:
        moving_s = _run_up(t - rest_s)
        return moving_s + 0.25 * np.sin(surge_rad_s * moving_s) / surge_rad_s

    def path(t: Array) -> tuple[Array, Array, float]:
        along = progress_s(t)
        across = slope * (1 - np.cos(weave_rad_s * along)) / weave_rad_s
        place = speed_m_s * (along + 1j * across) * np.exp(1j * course_rad)
        return place.real, place.imag, 0.0

    def attitude(t: Array) -> tuple[float, float, Array]:
        swerve = np.arctan(slope * np.sin(weave_rad_s * progress_s(t)))
        return 0.0, 0.0, course_rad + swerve + crab_rad

    return Trajectory(path, attitude, site)


def straight(
    site: Site = _SITE,
    *,
    speed_m_s: float = 30.0,
    course_rad: float = 1.0,
    rest_s: float | None = 5.0,
) -> Trajectory:
    """A level run on one course, gathering speed at 2 m/s². With `rest_s` None it is under way."""
    ramp_s = max(_RAMP_S, abs(speed_m_s) / 2)

    def path(t: Array) -> tuple[Array, Array, float]:
        along = speed_m_s * (t if rest_s is None else _run_up(t - rest_s, ramp_s))
        return along * np.cos(course_rad), along * np.sin(course_rad), 0.0

    return Trajectory(path, lambda t: (0, 0, course_rad), site)


def multirotor(
    site: Site = _SITE,
    *,
    size_m: float = 15.0,
    rest_s: float = 5.0,
    drag_per_s: float = 0.3,
    wind_ned_m_s: Vector = _CALM,
) -> Trajectory:
    """A multirotor that takes off and flies figures of eight while it yaws.

    It leans as its thrust must, against a rotor drag of `drag_per_s` times the airspeed.
    """

    def path(t: Array) -> tuple[Array, Array, Array]:
        phase = 2 * np.pi / 25 * _run_up(t - rest_s)
        climb = 10 * _fade_in((t - rest_s) / 10) + 2 * np.sin(0.35 * phase) ** 2
        return size_m * np.sin(phase), size_m / 2 * np.sin(2 * phase), -climb

    def yaw(t: Array) -> Array:
        return 1 + 1.5 * np.sin(2 * np.pi / 37 * _run_up(t - rest_s))

    def wind(t: Array) -> Array:
        return _fade_in((t - rest_s) / _RAMP_S)[:, None] * np.array(wind_ned_m_s)

    return Trajectory(path, lambda t: _leaning(path, t, yaw(t), drag_per_s, wind(t)), site)


def helicopter(site: Site = thesis.EDMONTON) -> Trajectory:
    """A whole flight of the thesis's helicopter, which then stays on the ground.

    It takes off at 10 s, hovers with a gentle sway from 15 s, flies two figures of eight from 75 s,
    and lands from 103 to 108 s.
    """

    def phase(t: Array) -> Array:
        return 2 * np.pi / 12 * (_run_up(t - 75) - _run_up(t - 99))

    def path(t: Array) -> Array:
        airborne = _fade_in((t - 10) / _RAMP_S) - _fade_in((t - 103) / _RAMP_S)
        sway = 0.15 * np.sin(np.outer([0.5, 0.7, 0.3], t) + np.c_[[0, 1, 2]])
        eights = np.array([6 * np.sin(phase(t)), 3 * np.sin(2 * phase(t)), -4 * airborne])
        return eights + airborne * sway

    return Trajectory(path, lambda t: _leaning(path, t, 1 + 0.8 * np.sin(phase(t)), 0.1), site)


def fixed_wing(
    site: Site = _SITE, *, airspeed_m_s: float = 20.0, wind_ned_m_s: Vector = _CALM
) -> Trajectory:
    """An aeroplane, already in the air, that flies figures of eight in coordinated turns."""
    # A heading of a·sin(ωt) closes on itself where J₀(a) = 0; its path is a Bessel series.
    lap_rad_s, orders = 2 * np.pi / 60, np.arange(1, 7)
    radii_m = 2 * airspeed_m_s * jv(orders, jn_zeros(0, 1)[0]) / (orders * lap_rad_s)

    def through_air(t: Array) -> Array:
        phases = np.outer(orders, lap_rad_s * t)
        north = radii_m[1::2] @ np.sin(phases[1::2])
        east = radii_m[::2] @ (1 - np.cos(phases[::2]))
        return np.array([north, east, -100 - 10 * np.sin(2 * np.pi / 47 * t)])

    def attitude(t: Array) -> Array:
        _, velocity, acceleration = differentiate(through_air, t)
        forward = _unit(velocity)
        right = _unit(np.cross(_GRAVITY_NED_M_S2 - acceleration, forward))
        return _attitude_of_axes(forward, np.cross(forward, right))

    return Trajectory(lambda t: through_air(t) + np.outer(wind_ned_m_s, t), attitude, site)


SCENARIOS: dict[str, Callable[..., Trajectory]] = {
    "rest": rest,
    "hover": hover,
    "spin": spin,
    "car": car,
    "car-backwards": functools.partial(car, speed_m_s=4.0, crab_rad=np.pi),
    "car-sideways": functools.partial(car, speed_m_s=4.0, crab_rad=np.pi / 2),
    "straight": straight,
    "multirotor": multirotor,
    "helicopter": helicopter,
    "fixed-wing": fixed_wing,
    **{name: manoeuvre.trajectory for name, manoeuvre in thesis.MANOEUVRES.items()},
}
"""Each takes a `Site` as its optional first argument."""


def scenario(name: str, site: Site | None = None) -> Trajectory:
    """The trajectory of that name."""
    if name not in SCENARIOS:
        raise InputError(f"unknown scenario {name!r:.80}{nearest(name, SCENARIOS)}")
    return SCENARIOS[name]() if site is None else SCENARIOS[name](site)


def _fade_in(x: Array) -> Array:
    """From 0 to 1 as x does, with three derivatives that vanish at both ends."""
    x = np.clip(x, 0, 1)
    return (x * x) ** 2 * (35 + x * (-84 + x * (70 - 20 * x)))


def _run_up(t: Array, ramp_s: float = _RAMP_S) -> Array:
    """A clock that stands until t = 0 and reaches full pace smoothly: the integral of a fade."""
    x = np.clip(t / ramp_s, 0, 1)
    ramp = x * (x * x) ** 2 * (7 + x * (-14 + x * (10 - 2.5 * x)))
    return ramp_s * ramp + np.maximum(t - ramp_s, 0)


def _leaning(
    path: Curve, t: Array, yaw_rad: Array, drag_per_s: float, wind_ned_m_s: Array | float = 0.0
) -> Array:
    """The attitude of a rotorcraft whose thrust holds it on its path, against the rotor's drag."""
    _, velocity, acceleration = differentiate(path, t)
    down = _unit(_GRAVITY_NED_M_S2 - acceleration - drag_per_s * (velocity - wind_ned_m_s))
    right = np.column_stack([-np.sin(yaw_rad), np.cos(yaw_rad), np.zeros_like(yaw_rad)])
    return _attitude_of_axes(_unit(np.cross(right, down)), down)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _attitude_of_axes(forward_ned: Array, down_ned: Array) -> Array:
    axes = [forward_ned, np.cross(down_ned, forward_ned), down_ned]
    return rpy_of(np.stack(axes, axis=2)).T
