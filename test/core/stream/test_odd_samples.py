"""No order of odd samples may spoil the state or its covariance."""

import functools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from navigation_ekf.core.aids.vehicle import VEHICLES
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.sim import DualAntenna, Gnss, Wheel, simulate

LENGTH = 2000
numbers = st.one_of(st.floats(), st.floats(-30, 30), st.sampled_from([0.0, 1e-9, 1999.0, -4999.0]))
kinds = st.sampled_from(Kind)
spoilers = st.one_of(
    st.tuples(st.sampled_from(["set", "add", "times"]), kinds, st.integers(1, 7), numbers),
    st.tuples(
        st.sampled_from(["drop", "repeat", "reverse", "shuffle"]),
        st.none() | kinds,
        st.just(0),
        st.just(0.0),
    ),
)
events = st.tuples(st.integers(0, LENGTH), st.sampled_from([1, 3, 30, 300, LENGTH]), spoilers)
aids = st.sampled_from([None, ["position"], ["position", "euler"], ["position", "gravity", "mag"]])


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


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(events, min_size=1, max_size=8), st.sampled_from(VEHICLES), aids, st.booleans())
def test_the_state_stays_finite_and_p_symmetric_and_positive(events, vehicle, aids, adaptive):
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
            assert np.isfinite(navigator._ekf.x).all()
            for covariance in (navigator._ekf.P, pose.pose_covariance, pose.twist_covariance):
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
