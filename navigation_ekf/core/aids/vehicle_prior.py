"""A prior on the velocity, learned from the run itself, for when nothing measures it.

A robot that has gone at 0.5 m/s for ten minutes is not doing 3 m/s now, whatever a poor IMU says.
While fixes come, the velocity is split into a slow part, which walks, and a scatter about it.
Without them it is measured against that walk: y = u - m, with the state m. Here u is the velocity
in axes that turn with the vehicle's yaw or, if it has varied less there, in the Earth's.
"""

import math

from navigation_ekf.core.aids import gate
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import planar_variance
from navigation_ekf.core.ekf.layout import VELOCITY
from navigation_ekf.core.geometry.algebra import dot, take, vec
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Complexes, Struct, floats, several

SCATTER_S = 3.0
_SLOW_S, _SLOWER_S = 4.0, 12.0
_MEMORY_S, _ENOUGH_S = 120.0, 20.0
_LEAST_SHARE, _LEAST_M_S = 0.04, 0.03  # by which any vehicle's speed may change in a second
_EARTH, _BODY, _CLIMB = range(3)


class Prior(Struct):
    slot: int
    learned_s: float
    learned_t: float = -math.inf
    used: bool  # in this outage
    turn: complex = 1 + 0j  # to the vehicle's axes, by the gyros alone
    # For each of the three kinds of velocity.
    slow: Complexes = several(complex, 3)
    slower: Complexes = several(complex, 3)
    scatter_m2_s2: Array = floats(3)
    walk_psd: Array = floats(3)


@kernel
def follow_turn(prior: Prior, angle_rad: float) -> None:
    prior.turn *= complex(math.cos(angle_rad), -math.sin(angle_rad))


@kernel
def learn(prior: Prior, on: Fusion, dt: float) -> None:
    e = on.ekf
    level, sure = complex(e.x[VELOCITY], e.x[VELOCITY + 1]), planar_variance(e, VELOCITY) < 4.0
    if not sure:
        return
    prior.learned_s, prior.learned_t, prior.used = prior.learned_s + dt, e.t, False
    weight = dt / min(prior.learned_s, _MEMORY_S)
    for kind, u in enumerate((level, level * prior.turn, e.x[VELOCITY + 2] + 0j)):
        prior.slow[kind] += (u - prior.slow[kind]) * (dt / min(prior.learned_s, _SLOW_S))
        prior.slower[kind] += (u - prior.slower[kind]) * (dt / min(prior.learned_s, _SLOWER_S))
        # Of a random walk, these two means differ by what it gathers in two seconds.
        walk_psd = abs(prior.slow[kind] - prior.slower[kind]) ** 2 / 2
        scatter = abs(u - prior.slow[kind]) ** 2
        prior.scatter_m2_s2[kind] += weight * (scatter - prior.scatter_m2_s2[kind])
        prior.walk_psd[kind] += weight * (walk_psd - prior.walk_psd[kind])


@kernel
def fuse(prior: Prior, on: Fusion, part: int) -> None:
    e, m = on.ekf, on.ekf.m
    if prior.learned_s < _ENOUGH_S:
        return
    state = resets.use(e, prior.slot)
    kind = _BODY if prior.walk_psd[_BODY] < prior.walk_psd[_EARTH] else _EARTH
    turn = prior.turn if kind == _BODY else 1 + 0j
    least_psd = (_LEAST_M_S + _LEAST_SHARE * abs(prior.slow[kind])) ** 2
    kalman.begin(e)
    axes = (turn.real, -turn.imag, 0.0), (turn.imag, turn.real, 0.0), (0.0, 0.0, 1.0)
    for i, axis in enumerate(axes):
        own = _CLIMB if i == 2 else kind
        walk_psd = prior.walk_psd[own] + least_psd
        scatter = prior.scatter_m2_s2[own] + least_psd
        felt = dot(axis, vec(on.span.felt_ned_m_s2)) ** 2 * _SLOW_S
        # The prior is there to resist drift, not an acceleration that stands clear of it.
        e.tuning.walk_psd[prior.slot + i] = walk_psd + felt
        if not prior.used:
            slow = prior.slow[own].imag if i == 1 else prior.slow[own].real
            variance = walk_psd * (e.t - prior.learned_t + _SLOW_S / 2)
            resets.offset(e, state + i, slow - e.x[state + i], variance)
        kalman.set_jacobian(m, i, VELOCITY, axis)
        m.residual[i], m.H[i, state + i] = e.x[state + i] - dot(axis, take(e.x, VELOCITY)), -1.0
        m.variance[i] = scatter
    prior.used = True
    gate.fuse(on, part, 3, gate.NOTHING)
