"""Calling the kernels of the aids in the table.

Compiled code cannot loop over functions, so each list of calls is put together here as one kernel.
"""

from collections.abc import Callable

from navigation_ekf.core.aids.declaration import INVALID, Sensor
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.aids.table import AIDS, FIRST_SIGNALS, SENSORS
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct

_Fuse = Callable[[Struct, Fusion, int, Array], None]
_Tick = Callable[[Struct, Fusion], None]
_Check = Callable[[int, Array], int]


def _with_fuse(others: _Fuse, index: int) -> _Fuse:
    name, sensor, hook = AIDS[index].name, AIDS[index].sensor, AIDS[index].fuse
    if sensor is None or hook is None:
        return others
    own_kind, first_signal = int(sensor.kind), FIRST_SIGNALS[index]

    @kernel
    def fuse(own: Struct, on: Fusion, kind: int, values: Array) -> None:
        others(own, on, kind, values)
        if kind == own_kind and on.enabled >> index & 1:
            on.aid, on.first_signal = index, first_signal
            hook(own[name], on, values)

    return fuse


def _with_tick(others: _Tick, index: int) -> _Tick:
    name, hook, first_signal = AIDS[index].name, AIDS[index].tick, FIRST_SIGNALS[index]
    if hook is None:
        return others

    @kernel
    def tick(own: Struct, on: Fusion) -> None:
        others(own, on)
        if on.enabled >> index & 1:
            on.aid, on.first_signal = index, first_signal
            hook(own[name], on)

    return tick


def _with_check(others: _Check, sensor: Sensor) -> _Check:
    own_kind, hook = int(sensor.kind), sensor.check

    @kernel
    def check(kind: int, values: Array) -> int:
        return hook(values) if kind == own_kind else others(kind, values)

    return check


@kernel
def _no_fuse(own: Struct, on: Fusion, kind: int, values: Array) -> None:
    pass


@kernel
def _no_tick(own: Struct, on: Fusion) -> None:
    pass


@kernel
def _no_check(kind: int, values: Array) -> int:
    return INVALID


fuse: _Fuse = _no_fuse
tick: _Tick = _no_tick
check: _Check = _no_check
for _index in range(len(AIDS)):
    fuse, tick = _with_fuse(fuse, _index), _with_tick(tick, _index)
for _sensor in SENSORS.values():
    check = _with_check(check, _sensor)
