"""The list of aids."""

from navigation_ekf.core.aids import (
    airspeed,
    baro,
    euler,
    gravity,
    heading,
    mag,
    odometry,
    position,
    standstill,
    twist,
    vehicle,
    velocity,
    wheel,
)
from navigation_ekf.core.samples import Kind
from navigation_ekf.core.settings.parameters import Values

# Users' programs rely on this order, so a new aid goes last.
AIDS = (
    position.AID,
    velocity.AID,
    mag.AID,
    gravity.AID,
    euler.AID,
    standstill.AID,
    wheel.AID,
    heading.AID,
    vehicle.AID,
    baro.AID,
    airspeed.AID,
    twist.AID,
    odometry.AID,
)
AID_NAMES = tuple(aid.name for aid in AIDS)
"""The aids in the order of their index in `Solution.innovations`."""

SENSORS = {aid.sensor.kind: aid.sensor for aid in AIDS if aid.sensor}


def kinds_used(settings: Values) -> set[Kind]:
    """The sensors that the aids which are switched on take samples of."""
    return {aid.sensor.kind for aid in AIDS if aid.sensor and aid.name in settings["aids"]}
