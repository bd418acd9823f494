"""All that the filter remembers, as one record of fixed size. Kernels call it `f`.

The fields before `config` are the estimate and whatever it depends on. A snapshot copies them, and
a late measurement rewinds them. The others are settings, scratch space, and the samples themselves.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.core.aids.contract import AID
from navigation_ekf.core.aids.euler import EULER_STATE
from navigation_ekf.core.aids.gravity import GRAVITY_STATE
from navigation_ekf.core.aids.mag import MAG_STATE
from navigation_ekf.core.aids.position import POSITION_STATE
from navigation_ekf.core.aids.standstill import STANDSTILL_STATE
from navigation_ekf.core.aids.vehicle import VEHICLE_STATE
from navigation_ekf.core.aids.velocity import VELOCITY_STATE
from navigation_ekf.core.alignment.search import SEARCH
from navigation_ekf.core.compiled import record
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf.error_model import INTERVAL, TRANSITION
from navigation_ekf.core.ekf.held import HELD
from navigation_ekf.core.ekf.kalman import MEASUREMENT
from navigation_ekf.core.ekf.layout import STATES
from navigation_ekf.core.ekf.noise import NOISE
from navigation_ekf.core.geometry.earth import ANCHOR
from navigation_ekf.core.monitor.runaway import WATCH
from navigation_ekf.core.results import AID_NAMES, INNOVATION
from navigation_ekf.core.samples import Array
from navigation_ekf.core.stream.intake import INTAKE
from navigation_ekf.core.stream.setup import CONFIG, configure
from navigation_ekf.core.stream.timeline import SNAPSHOTS, TIMELINE

LOG = record(open="?", count="i8", entries=(np.dtype((np.record, INNOVATION)), 2048))
# What the smoother needs to know of the latest step of P.
TAPE = record(
    on="?",
    in_order="?",  # the samples are sorted by the time they were taken, so nothing is rewound
    stepped="?",
    settled="?",  # the linear model holds, and the gain is the optimal one
    origin=(STATES, STATES),  # P as the step starts from it, which `held` may have turned
    prior=(STATES, STATES),
    correction=STATES,
    loosened=STATES,
    forgotten=("u1", STATES),
)

FILTER = record(
    P=(STATES, STATES),
    x=STATES,  # the estimate; its attitude places are unused
    q=4,  # q_ned_frd
    c=(3, 3),  # the same as a matrix
    held=HELD,
    t="f8",
    anchor=ANCHOR,
    running="?",
    lost="?",
    start_t="f8",
    start_speed_m_s="f8",
    earlier_fix=4,  # stamp and place, while waiting to start
    heading_known="?",
    heading_confirmed="?",  # by motion, since it was last set
    heading_set_t="f8",
    heading_turn_rad="f8",
    heading_faults="i8",
    yaw_doubt_rad="f8",  # from an aid that disagrees but may be right
    excitation_m_s2="f8",
    gyro_frd_rad_s=3,  # the last sample
    accel_frd_m_s2=3,
    first_force_frd_m_s2=3,
    imu_integral=6,
    rate_frd_rad_s=3,  # against the Earth, free of estimated errors
    step_rate_frd_rad_s=3,  # means over the last step
    step_force_frd_m_s2=3,
    step_force_ned_m_s2=3,
    acceleration_ned_m_s2=3,
    slow_acceleration_ned_m_s2=3,
    sigma=15,
    interval=INTERVAL,
    noise=NOISE,
    search=SEARCH,
    aids=(AID, len(AID_NAMES)),
    position=POSITION_STATE,
    velocity=VELOCITY_STATE,
    mag=MAG_STATE,
    euler=EULER_STATE,
    gravity=GRAVITY_STATE,
    standstill=STANDSTILL_STATE,
    vehicle=VEHICLE_STATE,
    config=CONFIG,
    field_ned_t=3,  # zero until it is known
    field_place_rad=2,
    field_wanted="?",
    restart_wanted="?",
    imu_period_s="f8",
    gyro_suspect="?",
    alerts="i8",
    alerts_t="f8",
    first_fix=3,
    transition=TRANSITION,
    measurement=MEASUREMENT,
    tape=TAPE,
    intake=INTAKE,
    watch=WATCH,
    timeline=TIMELINE,
    log=LOG,
)


_FIELDS: Any = FILTER.fields
_TIMELINE_FIELDS: Any = TIMELINE.fields
WORDS_BEFORE_HISTORY = (_FIELDS["timeline"][1] + _TIMELINE_FIELDS["imu"][1]) // 8
"""How much of the record a filter needs that never rewinds."""


def allocate(settings: Settings) -> tuple[NDArray[Any], Array]:
    """A new filter, as an array of one record, and its snapshots.

    The last snapshot stays as it is now, for restarts.
    """
    size = FILTER.itemsize
    # Rows of P that start on a cache line are a good deal faster.
    buffer = np.zeros(size + 64, np.uint8)
    start = -buffer.ctypes.data % 64
    memory = buffer[start : start + size].view(FILTER)
    f = memory[0]
    configure(f.config, settings)
    f.t = f.alerts_t = f.earlier_fix[0] = -math.inf
    f.heading_set_t = f.position.white.last_t = f.velocity.white.last_t = -math.inf
    f.position.reset_t[:] = f.intake.last_stamp[:] = f.timeline.restart_t[:] = -math.inf
    f.watch.gyro_suspect_t = f.velocity.reset_t = -math.inf
    f.field_place_rad[:] = f.first_fix[:] = math.inf
    f.timeline.rewind_to_t = math.inf
    f.aids["last_sample_t"] = f.aids["last_fused_t"] = -math.inf
    f.aids["innovation"] = f.aids["sigma"] = f.aids["gate_ratio"] = math.nan
    f.aids["noise_ratio"] = 1.0
    f.noise.surprise = 1.0
    snapshots = np.zeros((SNAPSHOTS + 1, _FIELDS["config"][1] // 8))
    snapshots[-1] = memory.view(np.float64)[: snapshots.shape[1]]
    return memory, snapshots
