"""The timeline: one lane each for the filter's mode, the kind of fix, and each sensor's health."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from navigation_ekf.analysis.replay.listener import Listener
from navigation_ekf.analysis.report import drawing
from navigation_ekf.analysis.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED
from navigation_ekf.analysis.report.history import History
from navigation_ekf.core.aids.table import AID_NAMES
from navigation_ekf.core.results import Mode, Outcome
from navigation_ekf.core.samples import Array

_Legend = Mapping[int, tuple[str, str]]
"""The words and the colour for each state of a lane."""

_SOUND = "#a5dcc9"
_MODES: _Legend = {
    Mode.NAVIGATING: ("navigating", GREEN),
    Mode.HEADING_UNKNOWN: ("heading unknown", BLUE),
    Mode.DEAD_RECKONING: ("dead reckoning", ORANGE),
}
# Not every log has the receiver's own word for its solution, but nearly every one has a sigma.
_SIGMA_LIMITS_M = (1e-9, 0.1, 1.0, 10.0, 1e9)
_FIXES: _Legend = {
    1: ("under 10 cm, as with RTK", GREEN),
    2: ("under 1 m", _SOUND),
    3: ("under 10 m", BLUE),
    4: ("over 10 m", ORANGE),
    5: ("no fix", RED),
    0: ("no sigma", GREY),
}
_HEALTHS = {
    "sound": _SOUND,
    "suspect": ORANGE,
    "rejected": RED,
    "excluded": "#6e1420",
    "probation": BLUE,
}
_HEALTH: _Legend = dict(enumerate(_HEALTHS.items()))
_OUTCOMES: dict[Outcome, dict[str, Any]] = {
    Outcome.REJECTED: {
        "label": "a rejected sample",
        "marker": "|",
        "color": INK,
        "ms": 2,
        "mew": 0.8,
    },
    Outcome.RESET: {"label": "reset", "marker": "D", "color": PURPLE, "ms": 5},
}
_MOST_BARS = 2000


def timeline(history: History, heard: Listener) -> Figure:
    records, estimates = history.innovations(), history.estimates()
    aids = np.unique(records.aid)
    heights = [1, 1, max(len(aids), 1)]
    figure, grid = drawing.time_panels(
        3, 1, history.clock, row_in=0.26 * np.mean(heights), left=0.08, heights=heights
    )
    modes, fixes, health = grid[:, 0]

    _lane(modes, 0, history, estimates.t, estimates["mode"], _MODES)
    _marks(modes, history.clock.starts_t[1:], 0, "clock jumps", marker="D", color=PURPLE, ms=5)
    warned_t = np.sort([raised.first_t for raised in heard.raised.values()])
    warned_t = history.thin("warnings", warned_t[:, None])[:, 0]
    _marks(modes, warned_t, 0, "first warning of a kind", marker="v", color=INK, ms=6)

    t, sigma_m = history.fix_sigmas.T
    _lane(fixes, 0, history, t, np.digitize(np.nan_to_num(sigma_m), _SIGMA_LIMITS_M), _FIXES)

    for lane, aid in enumerate(aids):
        notes = [(t, [*_HEALTHS].index(word)) for t, word in heard.health[AID_NAMES[aid]]]
        t, states = history.thin(f"health {aid}", np.reshape(notes, (-1, 2))).T
        _lane(health, lane, history, t, states, _HEALTH)
    for outcome, style in _OUTCOMES.items():
        chosen = records[records.outcome == outcome]
        _marks(health, chosen.t, np.searchsorted(aids, chosen.aid), **style)

    for axes, lanes in (
        (modes, ["filter"]),
        (fixes, ["fix"]),
        (health, [AID_NAMES[a] for a in aids]),
    ):
        axes.set(ylim=(max(len(lanes), 1) - 0.5, -0.5), yticks=range(len(lanes)), yticklabels=lanes)
        axes.tick_params(axis="y", labelcolor=INK)
        entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        if entries:
            drawing.legend_above(axes, handles=entries.values(), labels=entries)
    return figure


def _lane(axes: Axes, lane: int, history: History, t: Array, states: Any, legend: _Legend) -> None:
    """A bar for each stretch of one state. A pause in the samples stays blank."""
    if not len(t):
        return
    breaks = history.breaks(t)
    starts = np.union1d(np.flatnonzero(np.diff(states.astype(int), prepend=-1)), breaks)
    ends = np.r_[starts[1:], len(t)]
    ends -= np.isin(ends, [*breaks, len(t)])
    for state, (label, colour) in legend.items():
        bars = np.c_[t[starts], t[ends] - t[starts]][states[starts] == state]
        if len(bars):
            bars = bars[:: len(bars) // _MOST_BARS + 1]
            axes.broken_barh(bars, (lane - 0.3, 0.6), color=colour, linewidth=0.6, label=label)


def _marks(axes: Axes, t: Array, lanes: Any, label: str, **style: Any) -> None:
    if len(t):
        axes.plot(t, np.broadcast_to(lanes, len(t)), linestyle="", label=label, **style)
