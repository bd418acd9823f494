"""No order of odd samples may spoil the state or its covariance."""

import functools
import random

import numpy as np
import pytest

from navigation_ekf.core.aids.vehicle_models import VEHICLES
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Samples
from navigation_ekf.sim import DualAntenna, Gnss, Wheel, simulate

LENGTH = 2000
ODD_NUMBERS = (0.0, -0.0, 1e-9, -1.0, 1999.0, -4999.0, 5e-324, 1.7e308, np.inf, -np.inf, np.nan)
AIDS = (None, ["position"], ["position", "euler"], ["position", "gravity", "mag"])


@functools.cache
def drive():
    gnss = Gnss(lever_arm_frd_m=(0.5, 0, -1))
    return simulate("car", 25, gnss=gnss, wheel=Wheel(), heading=DualAntenna())


def spoil(table, start, count, how, kind, column, value):
    chosen = start + np.flatnonzero((table[start:, 0] == kind) | (kind is None))[:count]
    with np.errstate(all="ignore"):
        own = table[chosen, column]
        table[chosen, column] = {"set": value, "add": own + value, "times": own * value}.get(
            how, own
        )
    if how == "drop":
        return np.delete(table, chosen, axis=0)
    if how == "repeat":
        return np.insert(table, chosen, table[chosen], axis=0)
    if how == "reverse":
        table[chosen] = table[chosen[::-1]]
    if how == "shuffle":
        table[chosen] = table[np.random.default_rng(0).permutation(chosen)]
    return table


def draw_event(rng):
    where = rng.randrange(rng.choice([300, LENGTH])), rng.choice([1, 3, 30, 300, LENGTH])
    kind = rng.choice(np.unique(drive().samples.table[:, 0]).tolist())
    if rng.random() < 0.5:
        how = rng.choice(["drop", "repeat", "reverse", "shuffle"])
        return *where, (how, rng.choice([None, kind]), 0, 0.0)
    any_size = rng.uniform(-1, 1) * 10.0 ** rng.randint(*rng.choice([(-9, 9), (-300, 300)]))
    number = rng.choice([rng.choice(ODD_NUMBERS), rng.uniform(-30, 30), any_size])
    return *where, (rng.choice(["set", "add", "times"]), kind, rng.randint(1, 7), number)


def draw_case(seed):
    """Not by Hypothesis, whose seeded draws change with the modules that other tests import."""
    rng = random.Random(seed)
    events = [draw_event(rng) for _ in range(rng.randint(1, 8))]
    return events, rng.choice(VEHICLES), rng.choice(AIDS), rng.random() < 0.5


@pytest.mark.parametrize("first_seed", range(0, 300, 50))
def test_the_state_stays_finite_and_p_symmetric_and_positive(first_seed):
    for seed in range(first_seed, first_seed + 50):
        assert_stays_sound(*draw_case(seed))


def assert_stays_sound(events, vehicle, aids, adaptive):
    table = drive().samples.table.copy()
    for start, count, spoiler in events:
        table = spoil(table, start, count, *spoiler)
    chosen = {"vehicle": vehicle, "adaptive": adaptive} | ({"aids": aids} if aids else {})
    navigator = Navigator(drive().settings.updated(chosen))
    for piece in np.array_split(table, 10):
        estimates = navigator.run(Samples(piece)).estimates
        assert np.isfinite(estimates.view(float, np.ndarray)).all()
        navigator.status()
        if (pose := navigator.pose()) is not None:
            e = navigator._memory.primary.on.ekf
            assert np.isfinite(e.x).all()
            own = e.P[: e.states, : e.states]
            for covariance in (own, pose.pose_covariance, pose.twist_covariance):
                assert_symmetric_and_positive(covariance)


def assert_symmetric_and_positive(covariance):
    assert np.isfinite(covariance).all()
    assert (covariance.diagonal() >= 0).all()
    # States that are switched off have no variance at all.
    used = covariance.diagonal() > 0
    assert not covariance[~used].any()
    sigmas = np.sqrt(covariance.diagonal()[used])
    correlation = covariance[np.ix_(used, used)] / np.outer(sigmas, sigmas)
    assert np.abs(correlation - correlation.T).max() < 1e-9
    assert np.linalg.eigvalsh(correlation).min() > -1e-9
