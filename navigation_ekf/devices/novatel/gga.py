"""The NMEA sentence that tells an NTRIP caster where the rover is."""

import functools
import operator
import time

from navigation_ekf.devices.novatel.codes import Quality
from navigation_ekf.devices.novatel.rover import Fix

_INDICATOR = {Quality.SINGLE: 1, Quality.RTK_FIXED: 4, Quality.RTK_FLOAT: 5}
_DIFFERENTIAL = 2
_STEPS_PER_MINUTE = 100_000


def gga_sentence(fix: Fix) -> str:
    """For a fix with a place; within NMEA's 82 characters, which clients enforce.

    The height is ellipsoidal, beside a geoid separation of zero. The logs have no HDOP, and a
    caster may refuse an empty one, so it is 1.
    """
    assert fix.place is not None
    utc_s = fix.gps_time.unix_s(fix.leap_seconds) if fix.gps_time else fix.stamp_s
    seconds, hundredths = divmod(round(utc_s * 100), 100)
    fields = (
        "GPGGA",
        f"{time.strftime('%H%M%S', time.gmtime(seconds))}.{hundredths:02d}",
        _angle(fix.place.lat_deg, 2, "NS"),
        _angle(fix.place.lon_deg, 3, "EW"),
        f"{_INDICATOR.get(fix.quality, _DIFFERENTIAL)},{min(fix.satellites_used, 99):02d},1.0",
        f"{fix.place.height_m:.2f},M,0.0,M,,",
    )
    body = ",".join(fields)
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    # Rounded before it is split, so that the minutes never read 60.
    degrees, steps = divmod(round(abs(angle_deg) * 60 * _STEPS_PER_MINUTE), 60 * _STEPS_PER_MINUTE)
    return f"{degrees:0{digits}d}{steps / _STEPS_PER_MINUTE:08.5f},{sides[angle_deg < 0]}"
