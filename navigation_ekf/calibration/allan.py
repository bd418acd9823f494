"""Allan deviation, and the process noise that follows from it.

    σ²(τ) = 3 Q² / τ² + N² / τ + (2 ln 2 / π) B² + K² τ / 3 + R² τ² / 2

with quantisation Q, white noise N, bias instability B, bias walk K and rate ramp R: equation
(E.23) of the thesis. A plain fit of the five can go negative, and heeds only the largest values, so
this one is non-negative and weighs each point by its relative error.

A Gauss-Markov bias (E.13) is a walk that fades with the correlation time T. Its curve peaks at
1.89 T, and takes the place of the three slow terms where it fits better:

    σ²(τ) = K² T² / τ · (1 − T / (2τ) · (3 − 4 exp(−τ / T) + exp(−2τ / T)))
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from navigation_ekf.calibration.rest import Rest
from navigation_ekf.calibration.result import Calibration
from navigation_ekf.core.samples import Array
from navigation_ekf.parameters.writing import within_range

TERMS = ("quantisation", "noise_density", "bias_instability", "bias_walk", "rate_ramp")
UNITS = {"gyro": "rad/s", "accel": "m/s²"}

_FACTORS = np.array([3, 1, 2 * np.log(2) / np.pi, 1 / 3, 1 / 2])
_POWERS = np.arange(-2, 3)
_QUANTISATION, _WHITE, _FLICKER, _WALK, _RAMP = range(len(TERMS))
_POINTS_PER_DECADE = 8
_MODEL_ERROR = 0.1  # real curves have bumps that no term describes
_SIGNIFICANT = 8.0  # the fall in χ² for which a term is worth having
_SHORTEST_CORRELATION_S = 1.0  # anything quicker is the sensor's own low-pass filter
_PEAK_TO_END = 4  # a curve must reach this many correlation times to show that it falls again


class AllanFit(NamedTuple):
    """The curves of three axes, and the terms that fit them."""

    tau_s: Array
    deviation: Array
    """Shape (len(tau_s), 3)."""
    terms: Array
    """Shape (5, 3), in the order of `TERMS`."""
    correlation_s: Array
    """Shape (3,): the time in which the walk fades, or 0 where it does not."""

    def model(self, tau_s: Array) -> Array:
        """The fitted deviation."""
        axes = zip(self.correlation_s, self.terms.T, strict=True)
        return np.sqrt([_shapes(tau_s, time_s) @ terms**2 for time_s, terms in axes]).T


def allan_deviation(values: Array, period_s: float) -> tuple[Array, Array]:
    """Averaging times up to a quarter of the run, and the overlapping deviation of (n, k) values.

    The times are even in their logarithm, and include the powers of ten.
    """
    count = len(values)
    exponents = np.arange(
        np.floor(np.log10(period_s) * _POINTS_PER_DECADE),
        np.log10(count / 4 * period_s) * _POINTS_PER_DECADE,
    )
    sizes = np.unique(np.round(10 ** (exponents / _POINTS_PER_DECADE) / period_s).astype(int))
    sizes = sizes[sizes >= 1]
    deviation = np.empty((len(sizes), values.shape[1]))
    for axis, column in enumerate(values.T):
        sums = np.r_[0.0, np.cumsum(column - column.mean())]
        for index, size in enumerate(sizes):
            windows = sums[size:] - sums[:-size]
            steps = windows[size:] - windows[:-size]
            deviation[index, axis] = np.sqrt(steps @ steps / (2 * len(steps))) / size
    return sizes * period_s, deviation


def fit_allan(values: Array, period_s: float) -> AllanFit:
    """The deviation of (n, 3) values, with its five terms."""
    tau_s, deviation = allan_deviation(values, period_s)
    duration_s = len(values) * period_s
    # A sensor's own low-pass filter bends the start of the curve, which a long run can spare.
    used = tau_s >= min(0.2, duration_s / 3000)
    error = np.hypot(np.sqrt(2 * tau_s / duration_s), _MODEL_ERROR)
    # Quantisation shows at the very start of a curve or not at all.
    as_density = deviation[: _POINTS_PER_DECADE + 1] * np.sqrt(
        tau_s[: _POINTS_PER_DECADE + 1, None]
    )
    axes = [
        _fit_axis(tau_s[used], axis[used] ** 2, error[used], quantised=start[0] > 1.1 * start[-1])
        for axis, start in zip(deviation.T, as_density.T, strict=True)
    ]
    squares, correlation_s = zip(*axes, strict=True)
    return AllanFit(tau_s, deviation, np.sqrt(squares).T, np.array(correlation_s))


def calibrate_allan(rest: Rest) -> tuple[Calibration, dict[str, AllanFit]]:
    """The noise settings, and for `gyro` and `accel` the fits behind them."""
    result, fits = rest.calibration(), {}
    for name, values in ("gyro", rest.gyro_rad_s), ("accel", rest.accel_m_s2):
        fit = fits[name] = fit_allan(values, rest.period_s)
        result.figures[name] = _figures(fit)
        set_noise_density(result, name, fit)
        floor = ", ".join(f"{value:.3g}" for value in fit.deviation.min(axis=0))
        result.summary.append(f"The {name} curves bottom out at {floor} {UNITS[name]}.")
        if fit.terms[_FLICKER:].any():
            setting = f"imu.{name}_bias_walk"
            result.settings[setting] = within_range(setting, _walk_for_filter(fit))
            _set_correlation_time(result, name, fit)
        else:
            result.warnings.append(
                f"the {name} curves are still falling at {fit.tau_s[-1]:.0f} s, so the bias walk "
                "does not show and is left as it is; record for some hours"
            )
    return result, fits


def set_noise_density(result: Calibration, name: str, fit: AllanFit) -> None:
    """Of `gyro` or `accel`; but an axis that never changes has no noise to measure."""
    if fit.deviation[0].min() < 1e-12:
        result.warnings.append(
            f"an axis of the {name} never changes, so its noise density is left as it is; the "
            "device may be rounding or holding its output"
        )
        return
    # A heavily filtered sensor can fit with no white term at all.
    at_one_second = fit.deviation[np.argmin(np.abs(np.log(fit.tau_s)))]
    density = np.where(fit.terms[_WHITE] > 0, fit.terms[_WHITE], at_one_second)
    setting = f"imu.{name}_noise_density"
    result.settings[setting] = within_range(setting, density)


def _set_correlation_time(result: Calibration, name: str, fit: AllanFit) -> None:
    if not fit.correlation_s.any():
        return
    setting = f"imu.{name}_bias_tau"
    result.settings[setting] = within_range(setting, fit.correlation_s)
    result.warnings.append(
        f"with {setting} the filter expects the bias to return to imu.{name}_bias: set that from "
        f"`calibrate static`, or leave {setting} out if the bias changes with each switch-on"
    )


def _shapes(tau_s: Array, correlation_s: float = 0.0) -> Array:
    shapes = _FACTORS * tau_s[:, None] ** _POWERS
    if correlation_s:
        x = tau_s / correlation_s
        # The closed form cancels to nothing for small x, where the walk's own shape holds.
        closed = 3 / x**2 * (1 + (4 * np.expm1(-x) - np.expm1(-2 * x)) / (2 * x))
        shapes[:, _WALK] *= np.where(x > 1e-3, closed, 1.0)
    return shapes


def _fit_axis(
    tau_s: Array, variance: Array, relative_error: Array, *, quantised: bool
) -> tuple[Array, float]:
    """The squares of the terms, and the correlation time of the walk or 0."""
    if not variance.all():
        return np.zeros(len(TERMS)), 0.0
    curve = _Curve(tau_s, variance, relative_error)
    quick = list(range(_QUANTISATION if quantised else _WHITE, _FLICKER))
    every = [*quick, _FLICKER, _WALK, _RAMP]
    longest_s = tau_s[-1] / _PEAK_TO_END
    if longest_s > _SHORTEST_CORRELATION_S:
        times_s = np.geomspace(_SHORTEST_CORRELATION_S, longest_s, 50)
        fits = [curve.settled([*quick, _WALK], time_s) for time_s in times_s]
        best = int(np.argmin([fit.deviance for fit in fits]))
        # The filter has one process for each bias, so none that is slower may be left over.
        enough = fits[best].deviance < curve.settled(every, times_s[best]).deviance + _SIGNIFICANT
        # Twice the usual margin, since the correlation time was chosen to fit as well.
        better = fits[best].deviance + 2 * _SIGNIFICANT < curve.settled(every).deviance
        if enough and better and best < len(times_s) - 1:
            return fits[best].squares, float(times_s[best])
    return _needed_terms(curve, every), 0.0


class _Settled(NamedTuple):
    squares: Array
    expected: Array
    deviance: float
    """χ² for variances, which compares fits whose weights differ."""


class _Curve(NamedTuple):
    tau_s: Array
    variance: Array
    relative_error: Array

    def fit(self, shapes: Array, kept: list[int], expected: Array) -> tuple[Array, float]:
        """The squares of the terms, and χ²."""
        error = expected * self.relative_error
        weighted = shapes[:, kept] / error[:, None]
        scale = np.linalg.norm(weighted, axis=0)
        squares = np.zeros(len(TERMS))
        solution, misfit = nnls(weighted / scale, self.variance / error)
        squares[kept] = solution / scale
        return squares, misfit**2

    def settled(self, kept: list[int], correlation_s: float = 0.0) -> _Settled:
        """Weights from the points themselves would favour those that happen to be low."""
        shapes, expected = _shapes(self.tau_s, correlation_s), self.variance
        for _ in range(4):
            squares, _ = self.fit(shapes, kept, expected)
            expected = shapes @ squares
        ratio = self.variance / expected
        deviance = 2 * np.sum((ratio - 1 - np.log(ratio)) / self.relative_error**2)
        return _Settled(squares, expected, float(deviance))


def _needed_terms(curve: _Curve, kept: list[int]) -> Array:
    """Each but white noise has to earn its place."""
    shapes, expected = _shapes(curve.tau_s), curve.settled(kept).expected
    squares, misfit = curve.fit(shapes, kept, expected)
    for term in (_RAMP, _QUANTISATION, _FLICKER, _WALK):
        fewer = [other for other in kept if other != term]
        squares_without, misfit_without = curve.fit(shapes, fewer, expected)
        if misfit_without < misfit + _SIGNIFICANT:
            kept, squares, misfit = fewer, squares_without, misfit_without
    return squares


def _walk_for_filter(fit: AllanFit) -> Array:
    """The filter has white noise and a walk only, so the walk must cover the other slow terms."""
    _, white, flicker, walk, ramp = fit.terms
    longest_s = fit.tau_s[-1]
    # White noise and a walk K have their least variance, 2 N K / √3, at the flicker's floor.
    floor = _FACTORS[_FLICKER] * flicker**2
    for_flicker = np.sqrt(3) / 2 * floor / np.maximum(white, np.sqrt(floor) + 1e-300)
    for_ramp = ramp * np.sqrt(1.5 * longest_s / 10)  # equal a decade before the curve's end
    needed = np.max([walk, for_flicker, for_ramp], axis=0)
    # Where nothing slow shows, the walk is at most what the end of the curve allows.
    return np.where(needed > 0, needed, fit.deviation[-1] * np.sqrt(3 / longest_s))


def _figures(fit: AllanFit) -> dict[str, Any]:
    terms = dict(zip(TERMS, fit.terms.tolist(), strict=True))
    terms["bias_tau"] = fit.correlation_s.tolist()
    return terms | {"tau_s": fit.tau_s.tolist(), "deviation": fit.deviation.tolist()}
