"""Every change of the estimate that is no update and no step in time.

Those that make the pose jump have a reason and are counted, so that the output can announce them.
"""

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import (
    KNOWN,
    OWN_FRAME,
    UNKNOWN,
    Ekf,
    attitude,
    lever_arm_frd,
    set_attitude,
)
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    FIXED_STATES,
    MOVING_STATES,
    POSITION,
    STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    Quaternion,
    column,
    fill_matrix,
    horizontal,
    norm,
    put,
    take,
    turned,
    vec,
    wrap,
)
from navigation_ekf.core.samples import Vector

REASONS = ("start", "position", "velocity", "heading", "given", "lane")
START, TO_POSITION, TO_VELOCITY, TO_HEADING, GIVEN, LANE = range(len(REASONS))

WIDE_POSITION_VARIANCE_M2 = 100.0**2
_WIDE_VELOCITY_VARIANCE = 50.0**2
_BUILD_UP_S = 2.0  # over which an error that was found too late has grown
_STRONGEST_M_S2 = 3.0


@kernel
def _forget(e: Ekf, state: int, variance: float) -> None:
    """Drop all that is known of a state but its value."""
    for j in range(e.width):
        e.P[state, j] = e.P[j, state] = 0.0
    e.P[state, state], e.forgotten[state] = variance, True


@kernel
def _widen(e: Ekf, state: int, variance: float) -> None:
    e.P[state, state] += variance
    e.forgotten[state] = True


@kernel
def _shift(e: Ekf, state: int, by: Vector) -> None:
    correction = e.m.correction
    for i in range(e.width):
        correction[i] = 0.0
    correction[state], correction[state + 1], correction[state + 2] = by
    kalman.correct(e, correction)


@kernel
def _count(e: Ekf, reason: int) -> None:
    e.resets, e.reset_reason = e.resets + 1, reason


@kernel
def to_prior(e: Ekf, first: int, count: int) -> None:
    """Unlearn some states."""
    correction = e.m.correction
    for i in range(e.width):
        correction[i] = 0.0
        if first <= i < first + count:
            correction[i] = e.tuning.expected[e.slot_of[i]] - e.x[i]
            _forget(e, i, e.tuning.variance[e.slot_of[i]])
    kalman.correct(e, correction)


@kernel
def use(e: Ekf, slot: int) -> int:
    """The first state of a block, which is appended to P if it is new."""
    if not e.state_of[slot]:
        first, count, narrow = e.states, int(e.tuning.block_size[slot]), e.width
        for i in range(count):
            e.slot_of[first + i], e.state_of[slot + i] = slot + i, first + i
        e.states, e.width = first + count, -(-(first + count) // 4) * 4
        for i in range(narrow, e.width):
            _forget(e, i, 0.0)
        for i in range(first, e.states):
            e.x[i] = e.tuning.expected[e.slot_of[i]]
            _forget(e, i, e.tuning.variance[e.slot_of[i]])
    return int(e.state_of[slot])


@kernel
def start(e: Ekf, geodetic: Vector, q: Quaternion, force: Vector, variances: Vector) -> None:
    """Begin with no heading. `variances` are of the place, the height and the tilt."""
    earth.place_anchor(e.anchor, geodetic)
    set_attitude(e, q)
    fill_matrix(e.held.c, attitude(e))
    e.running, e.start_t, e.width = True, e.t, -(-FIXED_STATES // 4) * 4
    for i in range(STATES):
        e.slot_of[i] = e.state_of[i] = i * (i < FIXED_STATES)
    for i in range(e.width):
        _forget(e, i, 0.0)
    to_prior(e, MOVING_STATES, FIXED_STATES - MOVING_STATES)
    for i in range(3):
        e.first_force_frd_m_s2[i] = e.held.imu[3 + i] = e.held.smooth[3 + i] = force[i]
        e.P[POSITION + i, POSITION + i] = variances[i // 2]
        e.P[VELOCITY + i, VELOCITY + i] = _WIDE_VELOCITY_VARIANCE
        e.P[ATTITUDE + i, ATTITUDE + i] = variances[2] * (i < 2)
    _count(e, START)


@kernel
def position(e: Ekf, by_ned_m: Vector, variance_m2: Vector, reason: int) -> None:
    """Jump without travelling. An axis with a variance of zero keeps what is known of it."""
    geodetic = earth.to_geodetic(e.anchor, by_ned_m)
    earth.place_anchor(e.anchor, geodetic)
    for i in range(3):
        if variance_m2[i]:
            _forget(e, POSITION + i, variance_m2[i])
    _count(e, reason)


@kernel
def velocity(e: Ekf, velocity_ned_m_s: Vector, variance: float) -> None:
    """Take a horizontal velocity from elsewhere."""
    for i in range(2):
        e.x[VELOCITY + i] = e.held.velocity_ned_m_s[i] = velocity_ned_m_s[i]
        _forget(e, VELOCITY + i, variance)
    _count(e, TO_VELOCITY)


@kernel
def tilt(e: Ekf, by_ned_rad: Vector, variance: float) -> None:
    _shift(e, ATTITUDE, by_ned_rad)
    for i in range(2):
        _forget(e, ATTITUDE + i, variance)


@kernel
def heading(e: Ekf, turn_rad: float, variance: float, reason: int) -> None:
    """Turn about the vertical through the antenna. With no variance, claim no heading yet."""
    turn = (0.0, 0.0, wrap(turn_rad))
    if e.heading == OWN_FRAME:
        north, east, _ = turned(take(e.x, VELOCITY), turn)
        e.x[VELOCITY], e.x[VELOCITY + 1] = north, east
        kalman.turn_errors(e, VELOCITY, turn)
    _shift(e, ATTITUDE, turn)
    kalman.turn_errors(e, ATTITUDE, turn)
    for j in range(3):
        e.held.c[0, j], e.held.c[1, j], e.held.c[2, j] = turned(column(e.held.c, j), turn)
    put(e.acceleration_ned_m_s2, turned(vec(e.acceleration_ned_m_s2), turn))
    put(e.held.velocity_ned_m_s, take(e.x, VELOCITY))
    # It is the antenna's velocity that was known, and the IMU now swings about it another way.
    swing = horizontal(lever_arm_frd(e)) * norm(take(e.held.imu, 0))
    for i in range(e.width):
        e.forgotten[i] = True
    for i in range(2):
        _widen(e, VELOCITY + i, 4 * swing * swing)
    _forget(e, YAW, variance)
    e.heading, e.heading_t = KNOWN if variance else UNKNOWN, e.t
    _count(e, reason)


@kernel
def drop_heading(e: Ekf, blind_way_m: float) -> None:
    """Leave yaw out of P. What was travelled in the filter's own frame could have led anywhere."""
    if e.heading == OWN_FRAME:
        speed_m_s = horizontal(take(e.x, VELOCITY))
        for i in range(2):
            _forget(e, POSITION + i, e.P[POSITION + i, POSITION + i] + 2 * blind_way_m**2)
            _forget(e, VELOCITY + i, e.P[VELOCITY + i, VELOCITY + i] + 2 * speed_m_s**2)
    _forget(e, YAW, 0.0)
    e.heading = UNKNOWN


@kernel
def enter_own_frame(e: Ekf, velocity_ned_m_s: Vector, variance: float) -> None:
    velocity(e, velocity_ned_m_s, variance)
    e.heading = OWN_FRAME


@kernel
def reopen(e: Ekf, state: int, error: float) -> None:
    """Allow for an error of this size. One of the velocity may have its cause in the tilt."""
    _widen(e, state, error * error)
    if state < MOVING_STATES:
        _count(e, TO_POSITION + state // 3)
    if VELOCITY <= state < VELOCITY + 2:
        angle = min(abs(error) / _BUILD_UP_S, _STRONGEST_M_S2) / e.anchor.gravity_m_s2
        _widen(e, ATTITUDE + 1 - (state - VELOCITY), angle * angle)


@kernel
def renew(e: Ekf, state: int, correlation: float) -> None:
    """A sensor's lasting error has partly given way to a new one."""
    for j in range(e.states):
        e.P[state, j] *= correlation
        e.P[j, state] *= correlation
    e.x[state] *= correlation
    _widen(e, state, e.tuning.variance[e.slot_of[state]] * (1 - correlation * correlation))


@kernel
def offset(e: Ekf, state: int, by: float, variance: float) -> None:
    """A sensor's offset has stepped."""
    e.x[state] += by
    _forget(e, state, variance)
