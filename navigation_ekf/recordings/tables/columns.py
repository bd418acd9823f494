"""The files of a CSV recording and their columns, as the table of sensors declares them."""

import numpy as np

from navigation_ekf.conversions.declaration import Sensor
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.tables.names import TIME

SENSORS_IN = {
    file: [sensor for sensor in SENSORS.values() if sensor.table.file == file]
    for file in (sensor.table.file for sensor in SENSORS.values())
}
COLUMNS = {
    file: (TIME, *(column for sensor in sensors for column in sensor.table.columns))
    for file, sensors in SENSORS_IN.items()
}


def to_stream(sensor: Sensor, rows: Array) -> Array:
    """From `t` and the sensor's columns to what `Samples.merge` takes. Changes `rows`."""
    rows[:, _in_degrees(sensor)] = np.radians(rows[:, _in_degrees(sensor)])
    return sensor.table.to_samples(rows)


def from_stream(sensor: Sensor, rows: Array) -> Array:
    """The other way, from what `Samples.of` gives."""
    rows = sensor.table.from_samples(rows)[:, : 1 + len(sensor.table.columns)]
    rows[:, _in_degrees(sensor)] = np.degrees(rows[:, _in_degrees(sensor)])
    return rows


def _in_degrees(sensor: Sensor) -> list[int]:
    return [n for n, column in enumerate(sensor.table.columns, 1) if column.unit == "degrees"]
