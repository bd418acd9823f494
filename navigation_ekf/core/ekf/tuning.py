"""What the settings say of the IMU and the states, in body FRD axes and as variances."""

import math

import numpy as np
from numpy.typing import ArrayLike

from navigation_ekf.core.ekf.layout import BLOCKS, MOVING_STATES, STATES
from navigation_ekf.core.geometry.frames import c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Flags, Struct, floats, several

# When a state may learn. At other times an update would teach it something false.
ALWAYS, CALM_OR_SETTLED, POINTED, SETTLED, SETTLED_AND_EXCITED = range(5)
# What a state's random walk goes with.
TIME, DISTANCE, TIME_IN_MOTION = range(3)

SCALE_MEMORY_S = 7200.0
"""The correlation time of the IMU's scale errors. They change with temperature; and were they
constant, hours of noise in the Jacobians would seem to show those that no motion has shown."""

# Priors that no installation needs to change. The shares are of `imu.scale_sigma`.
_MISALIGNMENT_SHARE = 0.5
_ACCEL_SCALE_SHARE = 0.33  # makers trim accelerometers against gravity, so better than gyros
_ACCEL_LAG_SIGMA_S = 0.005
_TAPE_SIGMA_M, _UNMEASURED_SIGMA_M = 0.05, 0.3  # of the lever arm
_ARM_WALK_M = 1e-4  # per √s: an antenna's phase centre moves by millimetres with the satellites
_CLOCK_DRIFT_SHARE = 0.015  # of the delay's sigma, per s: an IMU may count on its own oscillator
_WIND_SIGMA_M_S, _WIND_WALK_M_S = 5.0, 0.1  # the walk per √s
_DELAY_WALK_SHARE = 0.003  # of its sigma, per √s


class Tuning(Struct):
    adaptive: bool
    imu_position_frd_m: Array = floats(3)
    lever_arm_frd_m: Array = floats(3)  # from the IMU
    at_antenna: bool  # no lever arm was given, so the output stays there while one is learned
    gyro_psd: Array = floats(3)
    accel_psd: Array = floats(3)
    prior_mean: Array = floats(STATES)
    prior_variance: Array = floats(STATES)
    walk_psd: Array = floats(STATES)
    decay_per_s: Array = floats(STATES)
    walks_with: Flags = several(np.uint8, STATES)
    learns_when: Flags = several(np.uint8, STATES)
    bounded: Flags = several(np.uint8, STATES)  # by its prior; let loose, it would hide a lie
    in_body: Flags = several(np.uint8, STATES)  # the first state of a vector fixed in the body


class Priors:
    """Hands out error states, and writes down what is known of them beforehand."""

    def __init__(self, tuning: Tuning) -> None:
        self.blocks = dict(BLOCKS)
        self._tuning = tuning

    @property
    def used(self) -> int:
        return int(max(block.stop for block in self.blocks.values()))

    def declare(
        self,
        name: str,
        sigma: ArrayLike,
        *,
        mean: ArrayLike = 0.0,
        walk: ArrayLike = 0.0,
        lasts_s: float = math.inf,
        walks_with: int = TIME,
        learns_when: int = POINTED,
        in_body: bool = False,
        bounded: ArrayLike = False,
    ) -> int:
        """Return the block's first state. A new block has one for each sigma."""
        free = self.used
        block = self.blocks.setdefault(name, slice(free, free + np.size(sigma)))
        if block.stop > STATES:
            raise ValueError(f"no room for the states of {name}; raise STATES")
        tuning = self._tuning
        tuning.prior_mean[block], tuning.prior_variance[block] = mean, np.square(sigma)
        tuning.walk_psd[block], tuning.walks_with[block] = np.square(walk), walks_with
        tuning.learns_when[block], tuning.in_body[block.start] = learns_when, in_body
        tuning.decay_per_s[block], tuning.bounded[block] = 1 / lasts_s, bounded
        return int(block.start)


def configure(tuning: Tuning, s: Values) -> Priors:
    """What is given along the IMU's axes is shared among the body's."""
    tuning.adaptive = s["adaptive"]
    tuning.imu_position_frd_m[:] = flip(s["imu.position"])
    tuning.lever_arm_frd_m[:] = flip(s["lever_arm"]) - flip(s["imu.position"])
    shares = c_frd_from_urdf(s["imu.rotation"]) ** 2
    tuning.gyro_psd[:] = shares @ np.square(s["imu.gyro_noise_density"])
    tuning.accel_psd[:] = shares @ np.square(s["imu.accel_noise_density"])

    priors = Priors(tuning)
    tuning.learns_when[MOVING_STATES:] = POINTED
    for name, when in (
        ("accel_bias", CALM_OR_SETTLED),
        ("gyro_bias", ALWAYS),
    ):
        walk = np.sqrt(shares @ np.square(s[f"imu.{name}_walk"]))
        priors.declare(name, s[f"imu.{name}_sigma"], walk=walk, learns_when=when, in_body=True)
        tuning.decay_per_s[BLOCKS[name]] = shares @ [
            tau and 1 / tau for tau in s[f"imu.{name}_tau"]
        ]
    scale = s["imu.scale_sigma"]
    for name, sigma in (
        ("gyro_matrix", scale * np.where(np.eye(3), 1.0, _MISALIGNMENT_SHARE).ravel()),
        ("accel_matrix", scale * _ACCEL_SCALE_SHARE * np.repeat([1.0, _MISALIGNMENT_SHARE], 3)),
    ):
        priors.declare(name, sigma, walk=sigma * math.sqrt(2 / SCALE_MEMORY_S), learns_when=SETTLED)
    priors.declare("accel_lag", _ACCEL_LAG_SIGMA_S if scale else 0.0, learns_when=SETTLED)
    delay = s["gnss.delay_sigma"]
    priors.declare("delay", delay, walk=delay * _DELAY_WALK_SHARE, learns_when=SETTLED_AND_EXCITED)
    priors.declare("clock_drift", delay * _CLOCK_DRIFT_SHARE, learns_when=SETTLED_AND_EXCITED)
    priors.declare("wind", _WIND_SIGMA_M_S, walk=_WIND_WALK_M_S)
    sigma_m = s["lever_arm_sigma"]
    tuning.at_antenna = sigma_m is None and not any(s["lever_arm"])
    if sigma_m is None:
        sigma_m = _UNMEASURED_SIGMA_M if tuning.at_antenna else _TAPE_SIGMA_M
    priors.declare("lever_arm", sigma_m, walk=_ARM_WALK_M * (sigma_m > 0))
    return priors
