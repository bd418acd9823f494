"""The files of a CSV recording and their columns, as the table of sensors declares them."""

from collections.abc import Sequence

import numpy as np

from navigation_ekf.conversions.declaration import Column, Sensor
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
    """From `t` and the sensor's columns to what `Samples.merge` takes."""
    return sensor.table.to_samples(to_radians(rows, (TIME, *sensor.table.columns)))


def from_stream(sensor: Sensor, rows: Array) -> Array:
    """The other way, from what `Samples.of` gives."""
    columns = TIME, *sensor.table.columns
    return to_degrees(sensor.table.from_samples(rows)[:, : len(columns)], columns)


def to_radians(rows: Array, columns: Sequence[Column]) -> Array:
    return rows * [np.pi / 180 if column.unit == "degrees" else 1.0 for column in columns]


def to_degrees(rows: Array, columns: Sequence[Column]) -> Array:
    return np.multiply(rows, [180 / np.pi if c.unit == "degrees" else 1.0 for c in columns])
