"""Hard and soft iron: E.2 of the thesis.

Turned through all directions, the samples lie on an ellipsoid. Its centre is the hard iron, and
the soft iron is the matrix that makes it a sphere: field = soft_iron · (sample - hard_iron).
Turned only about the vertical they lie on an ellipse, which settles the two level axes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.calibration.ellipsoid import fit_ellipsoid, spread_out
from navigation_ekf.calibration.local_field import local_field_ned_t
from navigation_ekf.calibration.mounting import UP_FRD, angle_between_rad, levelled
from navigation_ekf.calibration.result import Calibration
from navigation_ekf.calibration.units import MAG_UNITS, TYPICAL_FIELD_T, is_plausible, nearest_unit
from navigation_ekf.core.aids.compass import c_body_mag
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import C_FRD_FLU, c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError

_FEWEST_POINTS = 20
_FLAT = 0.3  # thickness of the samples' cloud against its width
_HOPELESS_SCATTER, _POOR_SCATTER = 0.15, 0.03
_SPHERE_CELLS, _CIRCLE_CELLS = 72, 24
_ENOUGH_COVERAGE = {False: 0.7, True: 0.8}  # by whether the fit is planar
_ROUND_COVERAGE = 0.45  # with less, shape and centre trade against each other: fit a sphere
_PLAUSIBLE_T = (17e-6, 80e-6)  # the Earth's range, widened for a sensor's gain
_UNTURNED = "turn the vehicle through as many directions as it can take, away from steel"


class _Iron(NamedTuple):
    """A fit in the unit of the samples and their FRD axes."""

    offset: Array
    matrix: Array
    inliers: NDArray[np.bool_]
    coverage: float
    scatter: float
    """Of the corrected length, against the radius."""
    radius: float
    down: Array | None = None
    """The axis of the turn, if the fit is planar; `offset` is then the ellipse's own centre."""


def calibrate_mag(
    samples: Samples,
    settings: Settings,
    *,
    planar: bool = False,
    own_unit: bool = False,
    figures_in_flu: bool = False,
) -> Calibration:
    """A planar fit is also chosen unasked where the samples are flat.

    `own_unit` says that the samples' unit need not be that of the sensor's topic. The figures
    `offset` and `matrix` are in the samples' unit, and in FRD axes unless `figures_in_flu`.
    """
    result, field = Calibration(), samples.of(Kind.MAG)[:, 1:]
    if not (usable := is_plausible(field) & field.any(axis=1)).all():
        lost = f"{np.count_nonzero(~usable)} of {len(field)} samples are zero or lack a value"
        if not usable.any():
            raise InputError(lost)
        result.warnings.append(f"{lost}, and were left out")
        field = field[usable]
    if (count := len(np.unique(field[:: len(field) // 20000 + 1], axis=0))) < _FEWEST_POINTS:
        raise InputError(f"only {count} different magnetometer samples; {_UNTURNED}")
    earth_ned_t = local_field_ned_t(settings, samples.of(Kind.POSITION))
    iron = _fit(field, _down_in_mag(samples, settings), planar)
    if iron.down is None and iron.coverage < _ROUND_COVERAGE and earth_ned_t is not None:
        # A small cap hardly shows its radius; the Earth's field does, if the unit is a known one.
        earth_t = float(np.linalg.norm(earth_ned_t))
        radius = earth_t / MAG_UNITS[nearest_unit(iron.radius, earth_t, MAG_UNITS)]
        if 0.5 < radius / iron.radius < 2:
            iron = _fit_points(field, _sphere_cells(), radius)
    offset, unit, gain = _scale(result, iron, earth_ned_t)
    matrix = iron.matrix * gain
    strength_t = np.linalg.norm((field[iron.inliers] - offset) @ matrix.T, axis=1).mean()
    strength_t *= MAG_UNITS[unit]
    # A table saved in µT is no sign that the driver publishes µT; one in raw counts is.
    if unit != settings["mag.unit"] and not (own_unit and 0.75 < gain < 1.33):
        result.settings["mag.unit"] = unit
    result.settings["mag.hard_iron"] = (flip(offset) * MAG_UNITS[unit]).tolist()
    result.settings["mag.soft_iron"] = np.round(C_FRD_FLU @ matrix @ C_FRD_FLU, 6).ravel().tolist()
    c_figures_frd = C_FRD_FLU if figures_in_flu else np.eye(3)
    result.figures = {
        "fit": "ellipsoid" if iron.down is None else "planar",
        "offset": (c_figures_frd @ offset).tolist(),
        "matrix": (c_figures_frd @ matrix @ c_figures_frd).tolist(),
        "unit": unit,
        "strength_t": float(strength_t),
        "scatter": iron.scatter,
        "coverage": iron.coverage,
        "samples": len(field),
        "outliers": int(np.count_nonzero(~iron.inliers)),
    }
    result.summary += [
        f"{result.figures['fit'].capitalize()} fit of {len(field)} samples in {unit}, of which "
        f"{result.figures['outliers']} are outliers. They cover {iron.coverage:.0%} of the "
        f"{'directions' if iron.down is None else 'headings'}.",
        f"Corrected, the field is {strength_t * 1e6:.1f} µT and scatters by {iron.scatter:.2%}.",
    ]
    result.warnings += _reservations(iron)
    return result


def _down_in_mag(samples: Samples, settings: Settings) -> tuple[Array, bool]:
    """Down in the magnetometer's axes, and whether an accelerometer says so."""
    accel = samples.of(Kind.IMU)[:, 4:]
    accel = accel[is_plausible(accel)]
    if len(accel) and (up := np.median(accel, axis=0)).any():
        up = c_frd_from_urdf(settings["imu.rotation"]) @ up / np.linalg.norm(up)
        return -up @ c_body_mag(settings), True
    return -UP_FRD @ c_body_mag(settings), False


def _fit(field: Array, down: tuple[Array, bool], planar: bool) -> _Iron:
    points = spread_out(field)
    reach = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    points = points[reach <= 2 * np.percentile(reach, 75)]
    centred = points - points.mean(axis=0)
    for _ in range(3):  # trimmed, so that outliers do not lean or thicken the plane
        _, sizes, axes = np.linalg.svd(centred - centred.mean(axis=0), full_matrices=False)
        height = np.abs(centred @ axes[2] - np.median(centred @ axes[2]))
        centred = centred[height <= 4 * np.median(height) + 1e-9 * sizes[0]]
    fits = []
    if planar or sizes[2] < _FLAT * sizes[1]:
        fits.append(_fit_planar(field, axes[2], *down))
    if not planar and not (fits and fits[0].scatter < 2 * _POOR_SCATTER):
        fits.append(_fit_points(field, _sphere_cells()))
    # Too flat a cloud fits a sphere of any size, so there the planar fit comes first.
    iron = next((fit for fit in fits if fit.scatter < _HOPELESS_SCATTER), None)
    if iron is None or iron.radius < 1e-2 * np.linalg.norm(iron.offset) or iron.coverage < 0.1:
        shape = "an ellipse" if planar else "an ellipsoid"
        raise InputError(f"the magnetometer's samples do not outline {shape}; {_UNTURNED}")
    return iron


def _fit_planar(field: Array, normal: Array, down: Array, down_is_measured: bool) -> _Iron:
    # Soft iron leans the ellipse, so the accelerometer knows the axis better than its plane does.
    normal = normal if normal @ down >= 0 else -normal
    if not down_is_measured or angle_between_rad(normal, down) > np.radians(25):
        down = normal
    c_level_mag = levelled(np.eye(3), -down)
    level = field @ c_level_mag.T
    angles = (np.arange(_CIRCLE_CELLS) + 0.5) * 2 * np.pi / _CIRCLE_CELLS
    flat = _fit_points(level[:, :2], np.column_stack([np.cos(angles), np.sin(angles)]))
    kept = level[flat.inliers]
    design = np.column_stack([kept[:, :2] - flat.offset, np.ones(len(kept))])
    *lean, height = np.linalg.lstsq(design, kept[:, 2], rcond=None)[0]
    matrix = np.eye(3)
    matrix[:2, :2], matrix[2, :2] = flat.matrix, np.negative(lean)
    return flat._replace(
        offset=np.r_[flat.offset, height] @ c_level_mag,
        matrix=c_level_mag.T @ matrix @ c_level_mag,
        down=down,
    )


def _fit_points(points: Array, cells: Array, radius: float | None = None) -> _Iron:
    """In two or three dimensions; `cells` are directions spread evenly over all that there are."""
    for sphere in (False, True):
        fit = fit_ellipsoid(points, sphere=sphere, radius=radius)
        inliers = fit.inliers(points)
        corrected = fit.corrected(points[inliers])
        nearest = np.argmax(corrected[:: len(corrected) // 50000 + 1] @ cells.T, axis=1)
        coverage = len(np.unique(nearest)) / len(cells)
        if coverage >= _ROUND_COVERAGE and np.linalg.cond(fit.shape) < 4:
            break
    spread = np.linalg.norm(spread_out(corrected), axis=1)
    whole = np.linalg.norm(corrected, axis=1)
    scatter = (whole if spread.std() < 2 * whole.std() else spread).std() / abs(fit.radius)
    return _Iron(fit.centre, fit.shape, inliers, coverage, float(scatter), fit.radius)


def _sphere_cells() -> Array:
    """A Fibonacci lattice."""
    index = np.arange(_SPHERE_CELLS) + 0.5
    z, angle = 1 - 2 * index / _SPHERE_CELLS, np.pi * (1 + np.sqrt(5)) * index
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )


def _scale(result: Calibration, iron: _Iron, earth_ned_t: Array | None) -> tuple[Array, str, float]:
    """The hard iron, the samples' unit, and the gain that brings them to the Earth's field."""
    offset, size = iron.offset, iron.radius
    wanted_t = None if earth_ned_t is None else float(np.linalg.norm(earth_ned_t))
    if iron.down is not None and earth_ned_t is not None:
        wanted_t = float(np.hypot(*earth_ned_t[:2]))
        offset = offset - iron.down * earth_ned_t[2] / wanted_t * size
    elif iron.down is not None:
        size = float(np.hypot(size, offset @ iron.down))
        offset = offset - iron.down * (offset @ iron.down)
        result.warnings.append(
            "a level turn cannot separate the vertical hard iron from the Earth's field, so it is "
            "taken as zero; to settle it, give the place with --set origin=[LAT,LON,HEIGHT]"
        )
    unit = nearest_unit(size, wanted_t or TYPICAL_FIELD_T, MAG_UNITS)
    size_t = size * MAG_UNITS[unit]
    if wanted_t is None and not _PLAUSIBLE_T[0] < size_t < _PLAUSIBLE_T[1]:
        wanted_t = TYPICAL_FIELD_T
        result.warnings.append(
            f"a field of {size:.3g} is the Earth's in no known unit, so it is scaled to 50 µT; "
            "for the right strength, give the place with --set origin=[LAT,LON,HEIGHT]"
        )
    return offset, unit, (wanted_t or size_t) / size_t


def _reservations(iron: _Iron) -> list[str]:
    warnings = []
    if iron.coverage < _ENOUGH_COVERAGE[iron.down is not None]:
        advice = "drive a full circle" if iron.down is not None else "turn it onto every side"
        warnings.append(
            f"too few directions are covered ({iron.coverage:.0%}), so the result is uncertain"
            f"{' and has no soft iron' * bool(np.linalg.cond(iron.matrix[:2, :2]) < 1 + 1e-9)}; "
            f"{advice}"
        )
    elif iron.down is not None:
        warnings.append(
            "the directions covered lie in one plane, which is too few for an ellipsoid; the "
            "planar fit holds while the vehicle stays about level"
        )
    if iron.scatter > _POOR_SCATTER or iron.inliers.mean() < 0.9:
        warnings.append(
            f"the corrected field still scatters by {iron.scatter:.1%}, with "
            f"{1 - iron.inliers.mean():.0%} outliers; look for steel nearby, or changing currents"
        )
    return warnings
