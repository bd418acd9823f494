"""`vehicle: auto` finds the kind, and a vehicle of no kind loses nothing by it."""

import numpy as np
import pytest
from core import sweep
from core.free_vehicles import FREE_VEHICLES
from core.scorer import recording

from navigation_ekf import Navigator

KINDS = {
    "car_rtk": "wheeled",
    "plane_thor": "fixed_wing",
    "quad_hover": "multirotor",
    "walk_phone": "any",
}


@pytest.mark.parametrize("name", KINDS)
def test_it_finds_the_kind_of_a_real_vehicle(shared, name):
    navigator = Navigator(recording(name).settings)
    navigator.run(recording(name).samples)
    assert navigator.status().vehicle == KINDS[name]


@pytest.mark.parametrize("name", FREE_VEHICLES)
def test_a_vehicle_of_no_kind_drifts_no_further_and_knows_how_far(name):
    drifts_m = {"auto": [], "any": []}
    for seed in range(4):
        run, streams = sweep.sound_run(name, "", seed, (90.0, 105.0))
        for vehicle, found in drifts_m.items():
            estimates = sweep.navigate(run, streams, vehicle=vehicle)[0]
            worst, sigmas = sweep.measure(run, estimates[estimates.t > 90])
            found.append(worst[0])
            assert max(sigmas) < 4
    assert np.linalg.norm(drifts_m["auto"]) <= 1.05 * np.linalg.norm(drifts_m["any"])
