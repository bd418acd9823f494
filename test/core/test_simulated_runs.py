"""Runs in other people's physics, judged against their truth by `shared/tools/against_truth.py`."""

import importlib
import os
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["gazebo_teleport", "gazebo_barn", "boat_in_current"])
def test_it_holds_the_limits_that_come_with_the_run(shared, monkeypatch, name):
    monkeypatch.syspath_prepend(shared / "tools")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    assert importlib.import_module("against_truth").holds(shared / "data" / "simulated" / name)
