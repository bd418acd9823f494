import json

import numpy as np
import pytest
from core.scorer import folder, score

from navigation_ekf.analysis.replay.outages import Outages
from navigation_ekf.cli.main import main
from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings.recording import Track
from navigation_ekf.sim import DualAntenna, Gnss, simulate


@pytest.mark.filterwarnings("ignore:All-NaN slice")  # the scorer's, with no velocities
@pytest.mark.parametrize("name", ["plane_swiss_short", "rover_husky"])
def test_the_figures_are_those_of_the_independent_scorer(shared, tmp_path, name):
    words = "--outages=10", "--no-report", "--topic=wheel=none", "--topic=airspeed=none"
    assert main(["replay", str(folder(name)), "--out", str(tmp_path), *words]) == 0
    ours, theirs = json.loads((tmp_path / "summary.json").read_text())["outages"], score(name)
    del ours["length_s"]
    assert ours == pytest.approx({key: theirs[key] for key in ours}, rel=0.01)


def test_all_of_gnss_is_withheld_and_a_gap_of_the_log_is_no_outage():
    gnss = Gnss(outages_s=((50, 65),))
    run = simulate("car", 70, gnss=gnss, heading=DualAntenna())
    drift = Outages(run.samples, run.settings, 5).drift()
    # Outages start every 1.25 s, and those from 50 to 60 s would all end on the fix before.
    assert 1 <= np.count_nonzero((drift.t > 49.8) & (drift.t < 65)) <= 5

    # Within the first outage, no sample of the receiver counts.
    kind, t = run.samples.table[:, :2].T
    early = (t > drift.t[0] - 4.5) & (t < drift.t[0] - 0.05)
    for spoilt, step in (Kind.POSITION, 1e-8), (Kind.VELOCITY, 0.05), (Kind.HEADING, 0.01):
        run.samples.table[early & (kind == spoilt), 2] += step
    assert Outages(run.samples, run.settings, 5).drift().distance_m[0] == drift.distance_m[0]


def test_a_fix_that_a_second_opinion_contradicts_is_no_truth():
    run = simulate("car", 60)
    fixes = run.samples.of(Kind.POSITION)[:, :4]
    fixes[fixes[:, 0] > 52, 1] += 1 / 6.4e6
    truth = Track.of("truth", fixes, np.empty((0, 4)))
    assert 50 < Outages(run.samples, run.settings, 5, truth).drift().t.max() <= 52
