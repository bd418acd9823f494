from math import nan

import numpy as np

from navigation_ekf.conversions.siblings import Siblings, correct_siblings
from navigation_ekf.core.samples import Kind, Samples, to_row


def test_live_and_in_replay_no_fix_voids_the_velocity_and_both_pressures_are_mended():
    streams = {
        "fix": np.array([[0, 1, 1, 9], [1, nan, nan, nan], [2, 1, 1, 9]]),
        "velocity": np.array([[0.0, 5, 0, 0], [1, 0, 0, 0], [2, 6, 0, 0]]),
        "baro": np.array([[0, 9.5e6], [2, 9.4e4]]),
        "airspeed": np.array([[0, 200.0], [2, 21]]),
    }
    samples = Samples.merge(position=streams["fix"], **{s: streams[s] for s in [*streams][1:]})
    live = Samples([to_row(sample) for sample in map(Siblings().corrected, samples)])
    correct_siblings(streams)
    expected = {"velocity": [5, nan, 6], "baro": [9.5e4, 9.4e4], "airspeed": [20, 21]}
    for name, values in expected.items():
        np.testing.assert_equal(streams[name][:, 1], values)
        np.testing.assert_equal(live.of(Kind[name.upper()])[:, 1], values)
