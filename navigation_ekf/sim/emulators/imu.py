"""MicroStrain IMUs as their protocols describe them. Neither works out an attitude."""

import struct
from collections.abc import Callable, Sequence

from scipy.spatial.transform import Rotation

from navigation_ekf.devices.framing import Framer
from navigation_ekf.devices.microstrain import gx1, mip
from navigation_ekf.devices.microstrain.reading import TESLA_PER_GAUSS

Send = Callable[[bytes], None]

_GX1_GAINS = (10000, 8500, 1800)
"""Not the usual ones, so that a driver that does not read them is found out."""
_GX1_ARGUMENT_BYTES = {gx1.STREAM: 2, gx1.READ_EEPROM: 2, 0x08: 1, 0x09: 3, 0x29: 6}
_GX1_WRITES = (0x09, 0x29)
_MIP_SAVE = 3
_FILTER_PACKET = mip.Packet(mip.FILTER_SET, ((0x03, struct.pack(">4fH", 1, 0, 0, 0, 0)),)).encode()
"""An attitude that is marked as not valid."""


class Gx1Emulator:
    """A 3DM-GX1 with one tick to a cycle. Its counter wraps three seconds after power-on."""

    def __init__(self, send: Send, rate_hz: float) -> None:
        tick_values = (8, 1, 1, round(1e7 / 8 / rate_hz))
        addresses = (*gx1.GAIN_ADDRESSES, *gx1.TICK_ADDRESSES)
        self.eeprom = dict(zip(addresses, (*_GX1_GAINS, *tick_values), strict=True))
        self.rate_hz = 1 / gx1.tick_s(list(tick_values))
        self.eeprom_writes = 0
        self.streams_at_power_on = False
        self._send = send
        self._words = [0] * 9
        self.power_on()

    def power_on(self) -> None:
        """Back to the mode that is saved."""
        self._streaming = self.streams_at_power_on
        self._ticks = -round(3 * self.rate_hz)
        self._input = b""

    def receive(self, data: bytes) -> None:
        """Obey commands. Those that are not known get no answer."""
        self._input += data
        while self._input:
            command, size = self._input[0], 1 + _GX1_ARGUMENT_BYTES.get(self._input[0], 0)
            if len(self._input) < size:
                return
            argument, self._input = int.from_bytes(self._input[1:size], "big"), self._input[size:]
            self.eeprom_writes += command in _GX1_WRITES
            if command == gx1.STREAM:
                self._streaming = argument == gx1.VECTORS
                self._reply(command, [argument])
            elif command == gx1.READ_EEPROM:
                self._reply(command, [self.eeprom.get(argument, 0)])
            elif command == gx1.VECTORS:
                self._reply(command, self._words)

    def sample(self, gyro: Sequence[float], accel: Sequence[float], field: Sequence[float]) -> None:
        """One cycle, with values in SI units and FRD axes."""
        gyro_gain, accel_gain, mag_gain = _GX1_GAINS
        scales = (mag_gain * TESLA_PER_GAUSS, accel_gain * gx1.GRAVITY_M_S2, gyro_gain)
        self._words = [
            max(-32768, min(round(value * gx1.FULL_SCALE / scale), 32767))
            for vector, scale in zip((field, accel, gyro), scales, strict=True)
            for value in vector
        ]
        self._ticks += 1
        if self._streaming:
            self._reply(gx1.VECTORS, self._words)

    def _reply(self, command: int, words: list[int]) -> None:
        self._send(gx1.encode_reply(command, [*words, self._ticks]))


class MipEmulator:
    """An IMU of the 7-series, or of the 5-series, whose base rate is the simulator's.

    What a user has saved in it takes effect at power-on: `saved_stream` gives the decimation of
    each field, `saved_mounting_rad` the roll, pitch and yaw of its sensor-to-vehicle transform, and
    `saved_filter_stream` adds the filter's packets. It then takes `boot_s` to start.
    """

    def __init__(self, send: Send, rate_hz: float, series: mip.Series) -> None:
        self.rate_hz = round(rate_hz)
        self.eeprom_writes = 0
        self.fields = {mip.ACCEL, mip.GYRO, mip.MAG, series.time_field}
        self.saved_stream: dict[int, int] = {}
        self.saved_mounting_rad = (0.0, 0.0, 0.0)
        self.saved_filter_stream = False
        self.boot_s = 0.0
        self._send = send
        self._series = series
        self.power_on()

    def power_on(self) -> None:
        """Back to what is saved."""
        self._framer = Framer(mip.FORMATS)
        self._decimations = dict(self.saved_stream)
        self._mounting_rad = self.saved_mounting_rad
        self._idle, self._streaming = False, bool(self.saved_stream)
        self.filter_streams = self.saved_filter_stream
        self._count = -round(self.boot_s * self.rate_hz)

    def receive(self, data: bytes) -> None:
        """Obey commands, and acknowledge or refuse each."""
        series = self._series
        for frame in self._framer.feed(data if self._count >= 0 else b""):
            packet = mip.decode(frame.data)
            fields: list[tuple[int, bytes]] = []
            for descriptor, argument in packet.fields:
                code = self._obey(packet.descriptor_set, descriptor, argument)
                fields.append((mip.ACK, bytes((descriptor, code))))
                command = mip.command(packet.descriptor_set, descriptor, argument)
                if command == series.base_rate():
                    rate = series.selector + self.rate_hz.to_bytes(2, "big")
                    fields.append((series.base_rate_reply, rate))
                elif command == series.mounting.read():
                    fields.append((series.mounting.reply, struct.pack(">3f", *self._mounting_rad)))
            self._send(mip.Packet(packet.descriptor_set, tuple(fields[:30])).encode())

    def sample(self, gyro: Sequence[float], accel: Sequence[float], field: Sequence[float]) -> None:
        """One step of the base rate, with values in SI units and FRD axes."""
        self._count += 1
        if self._idle or self._count <= 0:
            return
        if self.filter_streams:
            self._send(_FILTER_PACKET)
        if not self._streaming:
            return
        if any(self._mounting_rad):
            turn = Rotation.from_euler("xyz", self._mounting_rad)
            gyro, accel, field = turn.apply([gyro, accel, field])
        time_s = self._count / self.rate_hz
        data = {
            mip.ACCEL: struct.pack(">3f", *(value / mip.GRAVITY_M_S2 for value in accel)),
            mip.GYRO: struct.pack(">3f", *gyro),
            mip.MAG: struct.pack(">3f", *(value / TESLA_PER_GAUSS for value in field)),
            mip.GPS_TIME: struct.pack(">dHH", time_s, 0, 0),
            mip.REFERENCE_TIME: struct.pack(">Q", round(time_s * 1e9)),
        }
        due = [key for key, every in self._decimations.items() if self._count % every == 0]
        if due:
            self._send(mip.Packet(mip.IMU_SET, tuple((key, data[key]) for key in due)).encode())

    def _obey(self, descriptor_set: int, descriptor: int, argument: bytes) -> int:
        series = self._series
        if descriptor_set == mip.BASE_SET and descriptor in (mip.PING, mip.IDLE, mip.RESUME):
            self._idle = self._idle if descriptor == mip.PING else descriptor == mip.IDLE
            return mip.OK
        known = (series.base_rate_descriptor, series.format_descriptor, mip.STREAM)
        mounts = (descriptor_set, descriptor) == series.mounting[:2]
        if not mounts and (descriptor_set != mip.CONFIG_SET or descriptor not in known):
            return mip.UNKNOWN_COMMAND
        if descriptor == series.base_rate_descriptor:
            return mip.OK if argument == series.selector else mip.BAD_PARAMETER
        if argument[:1] == bytes((_MIP_SAVE,)):
            self.eeprom_writes += 1
            return mip.OK
        if mounts:
            return self._set_mounting(argument)
        if descriptor == mip.STREAM:
            return self._set_stream(argument)
        return self._set_format(argument)

    def _set_mounting(self, argument: bytes) -> int:
        if len(argument) == 13 and argument[0] == mip.APPLY:
            self._mounting_rad = struct.unpack(">3f", argument[1:])
        elif argument != bytes((mip.READ,)):
            return mip.BAD_PARAMETER
        return mip.OK

    def _set_stream(self, argument: bytes) -> int:
        imu = self._series.stream
        if argument[:-1] == bytes((mip.APPLY, imu)):
            self._streaming = bool(argument[-1])
        elif argument[:-1] == bytes((mip.APPLY, imu + 2)):
            self.filter_streams = self.saved_filter_stream and bool(argument[-1])
        else:
            return mip.BAD_PARAMETER
        return mip.OK

    def _set_format(self, argument: bytes) -> int:
        start = bytes((mip.APPLY, *self._series.selector))
        pairs = argument[len(start) + 1 :]
        if len(pairs) % 3 or not argument.startswith(start + bytes((len(pairs) // 3,))):
            return mip.BAD_PARAMETER
        decimations = dict(struct.iter_unpack(">BH", pairs))
        if not (decimations.keys() <= self.fields and all(decimations.values())):
            return mip.BAD_PARAMETER
        self._decimations = decimations
        return mip.OK
