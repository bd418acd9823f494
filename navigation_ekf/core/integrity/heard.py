"""What the intake has heard of each kind of sensor."""

import math

from navigation_ekf.core.integrity.clocks import Clocks
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.structs import Integers, Struct, floats, several

MISTIMED_SAMPLES = 5
INVALID_SAMPLES = 50


class Heard(Struct):
    received: Integers = several(int, len(Kind))
    last_stamp: Array = floats(len(Kind), first=-math.inf)  # of a usable sample
    mistimed: Integers = several(int, len(Kind))  # samples in a row, too late or too early
    offset_s: Array = floats(len(Kind))  # the stamp of the last of those, less the IMU's
    mean_accel: float  # magnitudes, as the device gives them
    mean_gyro: float
    invalid_imu: int  # samples in a row
    accel_in_g: bool
    weightless_s: float
    without_gravity: bool
    clocks: Clocks
    paused_t: float = -math.inf  # the end of the IMU's last long gap


def mistimed_words(heard: Heard) -> str:
    offsets = {k: heard.offset_s[k] for k in Kind if heard.mistimed[k] >= MISTIMED_SAMPLES}
    return ", ".join(
        f"{kind.name.lower()} stamps are {abs(s):.1f} s "
        f"{'ahead of' if s > 0 else 'behind'} the IMU's"
        for kind, s in offsets.items()
    )
