"""`summary.json`: what was read, and what the filter made of it."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from navigation_ekf import __version__
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.results import Mode, Records, Status
from navigation_ekf.core.samples import Vector
from navigation_ekf.recordings.recording import Recording

FORMAT = 1
"""Rises only if a key is taken away or changes its meaning."""


class Summary:
    """Counts the estimates as they come, and adds the filter's own counts at the end."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self.rows = 0
        self._recording, self._settings = recording, settings
        self._rows_by_mode: Counter[int] = Counter()
        self._start_t = self._end_t = math.nan

    def add(self, estimates: Records) -> None:
        """Take the next estimates, at least one."""
        if not self.rows:
            self._start_t = float(estimates.t[0])
        self._end_t = float(estimates.t[-1])
        self.rows += len(estimates)
        self._rows_by_mode.update(
            dict(enumerate(np.bincount(estimates["mode"].astype(int)).tolist()))
        )

    def content(self, status: Status, origin: Vector, warnings: Sequence[str]) -> dict[str, Any]:
        """The keys of the file. `warnings` are those that the filter gave during the run."""
        recording, aids = self._recording, status.aids.values()
        return {
            "format": FORMAT,
            "version": __version__,
            "input": str(recording.path),
            "rows": self.rows,
            "start_t": self._start_t,
            "end_t": self._end_t,
            "fused": sum(aid.fused for aid in aids),
            "rejected": sum(aid.rejected for aid in aids),
            "resets": status.restarts + sum(aid.resets for aid in aids),
            "dropped": sum(status.dropped.values()),
            "restarts": status.restarts,
            "defaulted_sigmas": status.defaulted_sigmas,
            "aids": {
                name: {"fused": aid.fused, "rejected": aid.rejected, "resets": aid.resets}
                for name, aid in status.aids.items()
            },
            "dropped_by_reason": status.dropped,
            "rows_by_mode": {
                m.name.lower(): self._rows_by_mode[m] for m in Mode if m != Mode.WAITING
            },
            "sensors": {
                sensor: {"source": source, "samples": recording.count(SENSORS[sensor].kind)}
                for sensor, source in recording.sources.items()
            },
            "origin": [math.degrees(origin[0]), math.degrees(origin[1]), origin[2]],
            "settings": self._settings.given,
            "vehicle": status.vehicle,
            "learned": {name: learned._asdict() for name, learned in status.learned.items()},
            "notes": recording.notes,
            "warnings": list(dict.fromkeys([*recording.warnings, *warnings])),
        }


def to_json(content: Any) -> str:
    """Strict JSON, which has no NaN: that becomes null."""
    finite = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return json.dumps(finite, indent=2) + "\n"
