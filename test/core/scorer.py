"""The figures of `../shared/tools/score.py`, with the filter in this process: far quicker."""

import functools
import importlib.util
from pathlib import Path

import numpy as np

from navigation_ekf import Navigator, Samples
from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings import read_recording

SHARED = Path(__file__).resolve().parents[3] / "shared"
BEST_PEER_M = {
    "car_rtk": 2.88,
    "car_tokyo": 2.13,
    "plane_thor": 4.27,
    "plane_x8": 7.23,
    "plane_swiss_short": 13.54,
    "quad_hover": 2.90,
    "quad_3dr": 5.07,
    "bike_motorbike": 17.9,
}
"""The least drift of the other filters, each tuned for that recording."""
_GNSS = (Kind.POSITION, Kind.VELOCITY)
_COLUMNS = "t lat lon height vn ve sigma_n sigma_e roll pitch yaw"


def folder(name):
    return next(SHARED.glob(f"data/*/{name}/about.yaml")).parent


@functools.cache
def recording(name):
    return read_recording(folder(name))


@functools.cache
def _tool():
    spec = importlib.util.spec_from_file_location("score", SHARED / "tools/score.py")
    tool = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(tool)
    tool.read_table = functools.cache(tool.read_table)
    return tool


def score(name, extra=(), outage_s=10.0, settings=None, spoil=lambda table: table):
    """`extra` names further sensors, and `spoil` may change the table of samples."""
    log = recording(name)
    table = spoil(log.samples.table.copy())
    table = table[
        np.isin(table[:, 0], [Kind.IMU, Kind.MAG, *_GNSS, *(Kind[s.upper()] for s in extra)])
    ]
    kind, t = table[:, :2].T

    def solve(_folder, _command, _extra, outages, end=np.inf):
        withheld = np.zeros(len(t), bool)
        for start_t, stop_t in outages:
            withheld |= (t >= start_t) & (t < stop_t)
        kept = (t < end) & ~(withheld & np.isin(kind, _GNSS))
        e = Navigator(log.settings.updated(settings or {})).run(Samples(table[kept])).estimates
        place = *np.degrees([e.lat_rad, e.lon_rad]), e.height_m
        rest = *e.velocity_ned_m_s.T[:2], *e.sigma_position_ned_m.T[:2], *np.degrees(e.rpy_rad.T)
        return np.rec.fromarrays([e.t, *place, *rest], names=_COLUMNS.split())

    _tool().solve = solve
    return _tool().score(folder(name), "", list(extra), outage_s)


def geometric_mean(ratios):
    return float(np.exp(np.mean(np.log(list(ratios)))))
