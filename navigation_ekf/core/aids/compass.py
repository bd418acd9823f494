"""Judging a magnetometer's sample against the Earth's field, which `mag` and `euler` share.

A sample is fit to take a heading from once the field has a plausible strength and dip, and has held
still in the navigation frame for a second, which shows that gyros and magnetometer agree.
"""

import math

import numpy as np

from navigation_ekf.core.aids import fusion
from navigation_ekf.core.aids.declaration import (
    INVALID,
    OWN,
    REJECTING,
    STOPPED,
    USABLE,
    Alert,
    Sensor,
)
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import resets
from navigation_ekf.core.ekf.estimate import Ekf, planar_variance
from navigation_ekf.core.ekf.layout import ATTITUDE
from navigation_ekf.core.geometry.algebra import (
    horizontal,
    norm,
    put,
    rotate,
    scale,
    sub,
    vec,
    wrap,
)
from navigation_ekf.core.geometry.frames import C_FRD_FLU, c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

TESLA_PER_UNIT = {"T": 1.0, "G": 1e-4, "uT": 1e-6, "mG": 1e-7, "nT": 1e-9}
_UNIT_NAMES = {"G": "gauss", "mG": "milligauss", "uT": "microtesla", "nT": "nanotesla"}

STEADY_S = 1.0
STRENGTH_TOLERANCE = 0.3
LARGEST_DISAGREEMENT_RAD = 0.5
_STEADY_RAD = 0.1
_LEVEL_RAD = 0.1
_WEAKEST_HORIZONTAL_T = 2e-6
_STRONGEST_T = 1e-2  # beyond the range of any compass
_OTHER_UNIT_RATIO = 5.0
_UNITS_T = tuple(TESLA_PER_UNIT.values())

_OTHER_UNIT, _OTHER_STRENGTH, _OTHER_HEADING = OWN, 2 * OWN, 4 * OWN
RETAKEN = 8 * OWN


class Compass(Struct):
    matrix: Array = floats(3, 3)  # soft iron, then mounting
    offset_t: Array = floats(3)
    given_tesla_per_unit: float
    variance_t2: Array = floats(3)
    tesla_per_unit: float
    steady_ned_t: Array = floats(3)
    steady_since_t: float
    strength_ratio: float  # to the model
    misfit_t: float
    disagreement_rad: float  # its heading less the filter's


def c_body_mag(settings: Values) -> Array:
    """From the magnetometer's FRD axes to the body's."""
    return c_frd_from_urdf(settings["mag.rotation"] or settings["imu.rotation"])


def configure(compass: Compass, s: Values) -> None:
    soft_iron = C_FRD_FLU @ np.reshape(s["mag.soft_iron"], (3, 3)) @ C_FRD_FLU
    compass.matrix[:], compass.offset_t[:] = c_body_mag(s) @ soft_iron, flip(s["mag.hard_iron"])
    compass.given_tesla_per_unit = TESLA_PER_UNIT[s["mag.unit"]]
    compass.variance_t2[:] = c_body_mag(s) ** 2 @ np.square(s["mag.sigma"])


@kernel
def _check(values: Array) -> int:
    return USABLE if 0 < norm(vec(values)) < 1e9 else INVALID


@kernel
def _tesla_per_unit(strength: float, expected_t: float) -> float:
    """The unit in which a field of this strength is the Earth's; failing one, the model's scale."""
    for unit_t in _UNITS_T:
        if abs(strength * unit_t / expected_t - 1) < STRENGTH_TOLERANCE:
            return unit_t
    return expected_t / strength


@kernel
def body_field_t(compass: Compass, on: Fusion, sample: Vector) -> Vector:
    given, strength = compass.given_tesla_per_unit, norm(sample)
    expected_t = norm(vec(on.ekf.field_ned_t))
    if given != 1 or _WEAKEST_HORIZONTAL_T < strength < _STRONGEST_T:
        compass.tesla_per_unit = given
    elif (
        not 1 / _OTHER_UNIT_RATIO
        < strength * compass.tesla_per_unit / expected_t
        < _OTHER_UNIT_RATIO
    ):
        compass.tesla_per_unit = _tesla_per_unit(strength, expected_t)
    fusion.remark(on, _OTHER_UNIT, compass.tesla_per_unit != given)
    return rotate(compass.matrix, sub(scale(sample, compass.tesla_per_unit), vec(compass.offset_t)))


@kernel
def is_level(on: Fusion) -> bool:
    """Whether the tilt is known well enough to judge the field by it."""
    return bool(planar_variance(on.ekf, ATTITUDE) < _LEVEL_RAD**2 and not on.noise.gyro_suspect)


@kernel
def misfit_t(ekf: Ekf, field_frd_t: Vector) -> float:
    """The least offset that explains the strength and the dip."""
    expected, seen = vec(ekf.field_ned_t), rotate(ekf.c, field_frd_t)
    return math.hypot(horizontal(seen) - horizontal(expected), seen[2] - expected[2])


@kernel
def inspect(compass: Compass, on: Fusion, field_frd_t: Vector) -> bool:
    """Compare the sample with the model, and say whether it is fit to take a heading from."""
    ekf = on.ekf
    expected, seen = vec(ekf.field_ned_t), rotate(ekf.c, field_frd_t)
    strength = norm(expected)
    if not norm(sub(seen, vec(compass.steady_ned_t))) < _STEADY_RAD * strength:
        put(compass.steady_ned_t, seen)
        compass.steady_since_t = ekf.t
    compass.strength_ratio = norm(seen) / strength
    compass.misfit_t = misfit_t(ekf, field_frd_t)
    turn = math.atan2(seen[1], seen[0]) - math.atan2(expected[1], expected[0])
    compass.disagreement_rad = wrap(-turn)
    turned_away = on.heading.confirmed and abs(wrap(turn)) > LARGEST_DISAGREEMENT_RAD
    fusion.remark(on, _OTHER_STRENGTH, abs(compass.strength_ratio - 1) > STRENGTH_TOLERANCE)
    fusion.remark(on, _OTHER_HEADING, turned_away)
    return (
        compass.misfit_t < STRENGTH_TOLERANCE * strength
        and horizontal(expected) > _WEAKEST_HORIZONTAL_T
        and ekf.t - compass.steady_since_t >= STEADY_S
        and is_level(on)
    )


@kernel
def take_heading(compass: Compass, on: Fusion) -> None:
    """Set the heading to the magnetometer's, as of the last `inspect`."""
    heading.set_heading(
        on.heading, on.ekf, compass.disagreement_rad, heading.ROUGH_SIGMA_RAD, resets.TO_HEADING
    )
    compass.steady_since_t = on.ekf.t


class WithCompass(Struct):
    compass: Compass


def _unit_words(own: WithCompass) -> str:
    unit_t = own.compass.tesla_per_unit
    unit = next((name for name in _UNIT_NAMES if TESLA_PER_UNIT[name] == unit_t), None)
    if unit is None:
        return "the magnetometer is not in tesla, so it is scaled to the Earth's field"
    return (
        f"the magnetometer's unit is taken to be {_UNIT_NAMES[unit]}, not tesla; mend the driver "
        f"or set mag.unit: {unit}"
    )


def _strength_words(own: WithCompass) -> str:
    return (
        f"the magnetometer reads {own.compass.strength_ratio:.2g} times the Earth's field and is "
        "not used; check its unit, or run `navigation-ekf calibrate mag`"
    )


def _heading_words(own: WithCompass) -> str:
    return (
        f"the magnetometer's heading is {abs(math.degrees(own.compass.disagreement_rad)):.0f}° "
        "from that shown by the motion, so it is not used; check its mounting (mag.rotation) "
        "and calibration"
    )


SENSOR = Sensor(Kind.MAG, _check, batch_s=0.19)
ALERTS = (
    Alert("mag_unit", _OTHER_UNIT, _unit_words),
    Alert(
        "mag_stopped",
        STOPPED,
        "the magnetometer has stopped; the heading rests on gyros and motion",
    ),
    Alert("mag_strength", REJECTING | _OTHER_STRENGTH, _strength_words),
    Alert("mag_heading", REJECTING | _OTHER_HEADING, _heading_words, unless=_OTHER_STRENGTH),
    Alert(
        "mag_disturbed",
        REJECTING,
        "the magnetometer is disturbed or misaligned and is not used; look for iron or currents "
        "near it, and check mag.rotation",
        unless=_OTHER_STRENGTH | _OTHER_HEADING,
    ),
)
