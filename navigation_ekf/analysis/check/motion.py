"""The delays, the lever arm and the attitude that best join the IMU to GNSS.

The fit does not use the filter: it has to work on the very installations that defeat it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.analysis.check.gnss_noise import FIRST_SIZES, refitted
from navigation_ekf.analysis.check.log import Log, period_s
from navigation_ekf.analysis.check.stretch_fit import Normal, Shared, StretchFit
from navigation_ekf.analysis.check.stretches import MARGIN_S, STEP_S, liveliest
from navigation_ekf.conversions.strapdown import rotated
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import Array

_MOST_STRETCHES = 14
_MOST_ITERATIONS = 12
_PRIOR_SIGMA = np.r_[0.5, 0.5, 0.1, 0.2, np.repeat([2.0, 0.02, 0.02, 0.2], 3)]
_SHOWN_ARM_SIGMA_M = 0.15
_HELD_ARM_SIGMA_M = 0.1  # trust in the configured arm, along an axis that the motion does not show
_KNOWN_YAW_SIGMA_RAD = np.radians(4)
_LEAST_KNOWN_S = 5.0


@dataclass(frozen=True)
class Motion:
    """The result of the fit."""

    shared: Array
    """Indexed by `Shared`, as is `sigma`."""
    sigma: Array
    arm_shown: NDArray[np.bool_]
    """The axes along which the motion shows the lever arm."""
    duration_s: float
    """Of the manoeuvres that were fitted."""
    span_s: float
    """From the first to the last of them."""
    t: Array
    """The stamps at which the heading was found; the next two have a row for each."""
    c_ned_frd: Array
    velocity_frd_m_s: Array


class _Estimate(NamedTuple):
    step: Array
    sigma: Array
    covariance: Array


def fit_motion(log: Log) -> Motion | None:
    """None if no manoeuvre with fixes shows the heading, or if the fit breaks down."""
    duration_s = log.imu[-1, 0] - log.imu[0, 0]
    longest_s = np.clip(30 * period_s(log.position[:, 0]), 30, 45)
    stretches = liveliest(log, np.clip(duration_s / 4, longest_s / 3, longest_s), _MOST_STRETCHES)
    if not stretches:
        return None
    stretches.sort(key=lambda stretch: stretch.start_t)
    starts = np.array([stretch.start_t for stretch in stretches])
    span_s = float(np.ptp(starts) + stretches[0].t[-1])
    fits = [StretchFit(s, (s.start_t - starts.mean()) / span_s) for s in stretches]
    configured = _configured(log)
    try:
        shared, each = _iterate(fits, configured)
        # Which axes of the arm the motion shows is judged with all three free.
        free = _estimate(each, shared - configured, _PRIOR_SIGMA)
        arm_sigma = _honest_sigma(each, free, shared)[Shared.LEVER_ARM]
        arm_shown = arm_sigma < _SHOWN_ARM_SIGMA_M
        prior_sigma = _PRIOR_SIGMA.copy()
        prior_sigma[Shared.LEVER_ARM][~arm_shown] = _HELD_ARM_SIGMA_M
        held = _estimate(each, shared - configured, prior_sigma)
    except np.linalg.LinAlgError:
        return None
    sigma = _honest_sigma(each, held, shared)
    sigma[Shared.LEVER_ARM] = arm_sigma
    states = (_known_states(fit, free.covariance) for fit in fits)
    t, c_ned_frd, velocity_ned = map(np.concatenate, zip(*states, strict=True))
    if len(t) * STEP_S < _LEAST_KNOWN_S:
        return None
    return Motion(
        shared + held.step,
        np.maximum(sigma, np.abs(free.step)),  # a fit that has not settled is not sure
        arm_shown,
        duration_s=sum(stretch.t[-1] - 2 * MARGIN_S for stretch in stretches),
        span_s=span_s,
        t=t,
        c_ned_frd=c_ned_frd,
        velocity_frd_m_s=rotated(c_ned_frd.transpose(0, 2, 1), velocity_ned),
    )


def _configured(log: Log) -> Array:
    settings, shared = log.settings, np.zeros(Shared.SIZE)
    shared[Shared.POSITION_DELAY] = settings["gnss.position_delay"]
    shared[Shared.VELOCITY_DELAY] = settings["gnss.velocity_delay"]
    shared[Shared.LEVER_ARM] = flip(np.subtract(settings["lever_arm"], settings["imu.position"]))
    return shared


def _iterate(fits: list[StretchFit], configured: Array) -> tuple[Array, Normal]:
    """Gauss-Newton. Gives the last point of linearisation, and what each stretch says there."""
    shared, noise_sizes = configured.copy(), FIRST_SIZES
    for iteration in range(_MOST_ITERATIONS):
        if iteration in (0, 3):  # again once the delays and the lever arm are roughly known
            for fit in fits:
                fit.align(shared)
        parts = (fit.linearise(shared, noise_sizes) for fit in fits)
        each = Normal(*map(np.array, zip(*parts, strict=True)))
        step, sigma, _ = _estimate(each, shared - configured, _PRIOR_SIGMA)
        settled = iteration > 4 and (np.abs(step) < 0.3 * sigma).all()
        if settled or iteration == _MOST_ITERATIONS - 1:
            break
        # The first pass only settles each stretch's own unknowns.
        step *= (iteration > 0) / max(1.0, np.max(np.abs(step) / _PRIOR_SIGMA))
        for fit in fits:
            fit.step(step)
        shared += step
        noise_sizes = refitted(noise_sizes, each.noise_seen.sum(0), each.noise_expected.sum(0))
    return shared, each


def _estimate(each: Normal, departure: Array, prior_sigma: Array) -> _Estimate:
    information = each.information.sum(axis=0) + np.diag(prior_sigma**-2)
    gradient = each.gradient.sum(axis=0) - departure / prior_sigma**2
    covariance = np.linalg.inv(information)
    # Real errors are not those of the model, so a sigma is at least what leaving out one stretch
    # at a time shows (the jackknife).
    others = np.linalg.solve(information - each.information, (gradient - each.gradient)[..., None])
    variance = np.maximum(np.diag(covariance), (len(others) - 1) * others[..., 0].var(axis=0))
    if not np.isfinite(variance).all():
        raise np.linalg.LinAlgError("the fit diverged")
    return _Estimate(covariance @ gradient, np.sqrt(variance), covariance)


def _honest_sigma(each: Normal, estimate: _Estimate, shared: Array) -> Array:
    """False information shrinks a sigma, and draws the lever arm to zero, by its share."""
    covariance = estimate.covariance
    share = np.diag(covariance @ each.false_information.sum(0) @ covariance) / np.diag(covariance)
    shrinkage = np.zeros(Shared.SIZE)
    shrinkage[Shared.LEVER_ARM] = (share * shared)[Shared.LEVER_ARM]
    return np.hypot(estimate.sigma, shrinkage) / np.maximum(1 - 1.5 * share, 0.05)


def _known_states(fit: StretchFit, shared_covariance: Array) -> tuple[Array, Array, Array]:
    margin, t = round(MARGIN_S / STEP_S), fit.stretch.start_t + fit.stretch.t
    known = fit.yaw_sigma_rad(shared_covariance) < _KNOWN_YAW_SIGMA_RAD
    known[:margin] = known[-margin:] = False
    return t[known], fit.c_ned_frd[known], fit.velocity_ned_m_s[known]
