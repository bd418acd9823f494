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
ALWAYS, CALM_OR_SETTLED, CALM_OR_POINTED, POINTED, SETTLED, SETTLED_AND_EXCITED = range(6)
# What a state's random walk goes with.
TIME, DISTANCE, TIME_IN_MOTION = range(3)

SCALE_MEMORY_S = 7200.0
"""The correlation time of the IMU's scale errors. They change with temperature; and were they
constant, hours of noise in the Jacobians would seem to show those that no motion has shown."""

# Priors that no installation needs to change. The shares are of `imu.scale_sigma`.
_MISALIGNMENT_SHARE = 0.5
_ACCEL_SCALE_SHARE = 0.33  # makers trim accelerometers against gravity, so better than gyros
_ACCEL_LAG_SIGMA_S = 0.005
_DELAY_WALK_SHARE = 0.003  # of its sigma, per √s


class Tuning(Struct):
    adaptive: bool
    imu_position_frd_m: Array = floats(3)
    lever_arm_frd_m: Array = floats(3)  # from the IMU
    gyro_psd: Array = floats(3)
    accel_psd: Array = floats(3)
    prior_mean: Array = floats(STATES)
    prior_variance: Array = floats(STATES)
    walk_psd: Array = floats(STATES)
    decay_per_s: Array = floats(STATES)
    walks_with: Flags = several(np.uint8, STATES)
    learns_when: Flags = several(np.uint8, STATES)
    in_body: Flags = several(np.uint8, STATES)  # the first state of a vector fixed in the body


class Priors:
    """Hands out error states, and writes down what is known of them beforehand."""

    def __init__(self, tuning: Tuning) -> None:
        self.blocks = dict(BLOCKS)
        self._tuning = tuning

    def declare(
        self,
        name: str,
        sigma: ArrayLike,
        *,
        mean: ArrayLike = 0.0,
        walk: ArrayLike = 0.0,
        walks_with: int = TIME,
        learns_when: int = POINTED,
        in_body: bool = False,
    ) -> int:
        """Return the block's first state. A new block has one for each sigma."""
        free = max(block.stop for block in self.blocks.values())
        block = self.blocks.setdefault(name, slice(free, free + np.size(sigma)))
        if block.stop > STATES:
            raise ValueError(f"no room for the states of {name}; raise STATES")
        tuning = self._tuning
        tuning.prior_mean[block], tuning.prior_variance[block] = mean, np.square(sigma)
        tuning.walk_psd[block], tuning.walks_with[block] = np.square(walk), walks_with
        tuning.learns_when[block], tuning.in_body[block.start] = learns_when, in_body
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
    for name, when in (("accel_bias", CALM_OR_SETTLED), ("gyro_bias", CALM_OR_POINTED)):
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
    priors.declare("lever_arm", s["lever_arm_sigma"])
    return priors
