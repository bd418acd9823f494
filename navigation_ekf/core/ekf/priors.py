"""What is known of the states beforehand, in body FRD axes.

Each state is a first-order Gauss-Markov process, of which a random walk and a constant are the
limits. States are declared in slots; those of an aid get a place in P when it first needs them.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from navigation_ekf.core.ekf.layout import FIXED_STATES, MOVING_STATES, STATES
from navigation_ekf.core.geometry.frames import c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Flags, Struct, floats, several

SOURCES = 9
(FIXED, ACCEL_WHITE, VERTICAL_WHITE, GYRO_WHITE, ACCEL_ERROR, GYRO_ERROR, FIX_ERROR, HEIGHT_ERROR,
 VELOCITY_ERROR) = range(SOURCES)  # fmt: skip
"""The sources of process noise. The size of each but the first is learned."""

SHORT_S = 4.0
"""The correlation time of the IMU's short-term errors."""
_SHORT_ACCEL, _SHORT_GYRO = 7.0, 3.3  # their sigmas at the start, over the noise densities
# Scale errors change with temperature. Were they constant, hours of noise would seem to show them.
_SCALE_MEMORY_S = 7200.0
# Of the gyros' scale error: how askew their axes are, and the accelerometers' scale error, since
# makers trim those against gravity.
_ASKEW_SHARE = 0.33
_GYRO_LAG_SIGMA_S = 0.01
_TAPE_SIGMA_M, _UNMEASURED_SIGMA_M = 0.05, 0.3  # of the lever arm
_CLOCK_DRIFT_SHARE = 0.008  # of the delay's sigma, per s: an IMU may count on its own oscillator
_CLOCK_MEMORY_S = 1000.0
_WIND_SIGMA_M_S, _WIND_WALK_M_S = 5.0, 0.2  # the walk per √s
WIND_SLOT = FIXED_STATES


class Tuning(Struct):
    adaptive: bool
    imu_position_frd_m: Array = floats(3)
    lever_arm_frd_m: Array = floats(3)  # from the IMU
    at_antenna: bool  # no lever arm was given, so the output stays there while one is learned
    bench_psd: Array = floats(6)  # the gyros, then the accelerometers
    # By slot.
    expected: Array = floats(STATES)
    variance: Array = floats(STATES)
    walk_psd: Array = floats(STATES)
    decay_per_s: Array = floats(STATES)
    block_size: Flags = several(np.uint8, STATES)  # of the block that starts here
    calibration: Flags = several(np.uint8, STATES)  # only considered while the attitude is rough
    source: Flags = several(np.uint8, STATES)
    in_body: Flags = several(np.uint8, STATES)  # the first state of a vector fixed in the body


class Priors:
    """Hands out slots, and writes down what is known of their states."""

    def __init__(self, tuning: Tuning) -> None:
        self.blocks: dict[str, slice] = {}
        self.free = MOVING_STATES
        self._tuning = tuning

    def declare(
        self,
        name: str,
        sigma: ArrayLike,
        *,
        walk: ArrayLike = 0.0,
        lasts_s: ArrayLike = math.inf,
        calibration: ArrayLike = True,
        source: ArrayLike = FIXED,
        in_body: bool = False,
    ) -> int:
        """Return the first slot of a block with one state for each sigma.

        `walk` is per √s, beyond the noise that keeps up the sigma of a state that does not last.
        """
        block = self.blocks[name] = slice(self.free, self.free + np.size(sigma))
        if block.stop > STATES:
            raise ValueError(f"no room for the states of {name}; raise STATES")
        t, variance, decay = self._tuning, np.square(sigma), np.divide(1, lasts_s)
        t.variance[block], t.decay_per_s[block] = variance, decay
        t.walk_psd[block] = np.square(walk) + 2 * variance * decay
        t.calibration[block], t.source[block] = calibration, source
        t.block_size[block.start], t.in_body[block.start] = np.size(sigma), in_body
        self.free = block.stop
        return int(block.start)


def configure(tuning: Tuning, s: Values) -> Priors:
    """Declare the fixed states. What is given along the IMU's axes is shared among the body's."""
    tuning.adaptive = s["adaptive"]
    tuning.imu_position_frd_m[:] = flip(s["imu.position"])
    tuning.lever_arm_frd_m[:] = flip(s["lever_arm"]) - flip(s["imu.position"])
    shares = c_frd_from_urdf(s["imu.rotation"]) ** 2
    gyro, accel = (shares @ np.square(s[f"imu.{n}_noise_density"]) for n in ("gyro", "accel"))
    tuning.bench_psd[:] = *gyro, *accel

    priors = Priors(tuning)
    for name in ("accel_bias", "gyro_bias"):
        walk = np.sqrt(shares @ np.square(s[f"imu.{name}_walk"]))
        priors.declare(
            name, [s[f"imu.{name}_sigma"]] * 3, walk=walk, calibration=False, in_body=True
        )
        decay = [tau and 1 / tau for tau in s[f"imu.{name}_tau"]]
        tuning.decay_per_s[priors.blocks[name]] = shares @ decay
    for name, sigma, source in (
        ("accel_short", _SHORT_ACCEL * np.sqrt(accel), ACCEL_ERROR),
        ("gyro_short", _SHORT_GYRO * np.sqrt(gyro), GYRO_ERROR),
    ):
        priors.declare(
            name, sigma * s["adaptive"], lasts_s=SHORT_S, calibration=False, source=source
        )
    scale = s["imu.scale_sigma"]
    sigma = scale * np.where(np.eye(3).ravel(), 1, _ASKEW_SHARE)
    priors.declare("gyro_matrix", sigma, lasts_s=_SCALE_MEMORY_S)
    sigma = scale * _ASKEW_SHARE * np.repeat([1.0, 0.5], 3)
    priors.declare("accel_matrix", sigma, lasts_s=_SCALE_MEMORY_S)
    priors.declare("gyro_lag", _GYRO_LAG_SIGMA_S * (scale > 0))
    sigma_m = s["lever_arm_sigma"]
    tuning.at_antenna = sigma_m is None and not any(s["lever_arm"])
    if sigma_m is None:
        sigma_m = _UNMEASURED_SIGMA_M if tuning.at_antenna else _TAPE_SIGMA_M
    priors.declare("lever_arm", [sigma_m] * 3)
    priors.declare("delay", s["gnss.delay_sigma"])
    drift = s["gnss.delay_sigma"] * _CLOCK_DRIFT_SHARE
    priors.declare("clock_drift", drift, lasts_s=_CLOCK_MEMORY_S)
    priors.declare("wind", [_WIND_SIGMA_M_S] * 2, walk=_WIND_WALK_M_S, calibration=False)
    return priors
