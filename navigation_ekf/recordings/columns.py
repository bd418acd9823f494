"""The files of a CSV recording and their columns, as the table of sensors declares them."""

import numpy as np

from navigation_ekf.conversions.declaration import Sensor
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.header import Column

_SPELLINGS = {
    "m": ("metres", "meters"),
    "m/s": ("m/sec", "mps"),
    "degrees": ("degree", "deg", "°"),
    "rad/s": ("rad/sec",),
    "m/s²": ("m/s/s",),
    "tesla": ("T",),
}
_T = Column("t", ("s", "sec", "seconds"), aliases=("time", "timestamp", "stamp"))

SENSORS_IN = {
    file: [sensor for sensor in SENSORS.values() if sensor.table.file == file]
    for file in (sensor.table.file for sensor in SENSORS.values())
}
COLUMNS = {
    file: (
        _T,
        *(
            Column(c.name, (c.unit, *_SPELLINGS.get(c.unit, ())), c.required, c.aliases)
            for sensor in sensors
            for c in sensor.table.columns
        ),
    )
    for file, sensors in SENSORS_IN.items()
}


def to_streams(file: str, rows: Array) -> dict[str, Array]:
    """The rows of a file, for each of its sensors in the form that `Samples.merge` takes."""
    first, *others = SENSORS_IN[file]
    end = 1 + len(first.table.columns)
    own, streams = rows[:, :end], {}
    taken = np.zeros(len(rows), bool)
    for sensor in others:
        start, end = end, end + len(sensor.table.columns)
        has_values = ~np.isnan(rows[:, start : start + 2]).all(axis=1)
        if has_values.any():
            streams[sensor.name] = _to_samples(sensor, rows[has_values][:, [0, *range(start, end)]])
        taken |= has_values
    # A row with no values at all is the first sensor's, and says that it has no reading.
    if taken.any():
        own = own[~taken | ~np.isnan(own[:, 1:4]).all(axis=1)]
    return {first.name: _to_samples(first, own)} | streams


def from_stream(sensor: Sensor, rows: Array) -> Array:
    """`t` and the sensor's columns, from what `Samples.of` gives."""
    rows = sensor.table.from_samples(rows)
    rows[:, _in_degrees(sensor)] = np.degrees(rows[:, _in_degrees(sensor)])
    return rows


def _to_samples(sensor: Sensor, rows: Array) -> Array:
    rows[:, _in_degrees(sensor)] = np.radians(rows[:, _in_degrees(sensor)])
    return sensor.table.to_samples(rows)


def _in_degrees(sensor: Sensor) -> list[int]:
    return [n for n, column in enumerate(sensor.table.columns, 1) if column.unit == "degrees"]
