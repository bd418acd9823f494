"""The IMU's driver: stamped samples from either protocol. It never writes to the EEPROM."""

import math
import time
from collections import deque
from collections.abc import Callable

from navigation_ekf.core.samples import ImuSample, MagSample
from navigation_ekf.devices.clock import MAX_DRIFT, GapCounter, Stamper, WallClock
from navigation_ekf.devices.driver import WARNING_LASTS_S, Driver
from navigation_ekf.devices.framing import Frame, Framer
from navigation_ekf.devices.link import DeviceError
from navigation_ekf.devices.microstrain import gx1, mip
from navigation_ekf.devices.microstrain.reading import Reading
from navigation_ekf.devices.settings import ImuSettings

Publish = Callable[[ImuSample | MagSample], None]

_MAG_RATE_HZ = 25.0
_HOLD_LIMIT_S = 0.3


class ImuDriver(Driver):
    """Gives `publish` samples in the IMU's FRD axes, stamped in Unix time."""

    silence_limit_s = 2.0

    def __init__(self, settings: ImuSettings, publish: Publish, framer: Framer) -> None:
        baud = settings["baud"] or self.factory_baud
        super().__init__(settings["port"], baud, settings["configure"], framer)
        self.settings = settings
        self.samples = 0
        self._publish = publish
        self._decoder: gx1.Decoder | mip.Decoder
        self._replies: deque[bytes] = deque(maxlen=1000)
        # The length of a 3DM-GX1's tick cannot be read while only listening, and may be far off.
        paced = self.configure or settings["protocol"] != "gx1"
        self._stamper: Stamper[Reading] = Stamper(MAX_DRIFT if paced else math.inf)
        self._gaps = GapCounter()
        self._wall_clock = WallClock()
        self._device_s: float | None = None
        self._inertial_s: float | None = None
        self._timed_at_s = -math.inf
        self._period_s: float | None = None
        self._last_s: dict[type, float] = {}
        self._force_m_s2 = math.nan

    @property
    def rate_hz(self) -> float:
        """The measured rate of samples; a usual one until there are two."""
        return 1 / (self._gaps.period_s or 0.01)

    def _start_session(self) -> None:
        self._publish_stamped(self._stamper.restart())
        self._device_s = self._inertial_s = None

    def _attend(self) -> None:
        if time.monotonic() - self._arrival_s > _HOLD_LIMIT_S:
            self._publish_stamped(self._stamper.release())

    def _handle(self, frames: list[Frame]) -> None:
        if self.configure and not self._configured:
            self._replies.extend(frame.data for frame in frames)
            return
        timed: list[tuple[float, float, Reading]] = []
        steps = self._stamper.clock_steps
        try:
            for found in frames:
                for frame, reading in self._decoder.readings(found):
                    timed += self._timed(reading, self._sent_s(frame))
        finally:
            self._publish_stamped(self._stamper.stamp(timed))
        if self._stamper.clock_steps > steps:
            self._warn("clock", "the IMU's clock jumped or runs at a wrong pace", WARNING_LASTS_S)
        if timed:
            self._watch_line(self._stamper.clock.late_s)

    def _timed(self, reading: Reading, sent_s: float) -> list[tuple[float, float, Reading]]:
        """The reading with its device time and arrival. One that has no time goes out at once."""
        inertial = reading.gyro_frd_rad_s or reading.accel_frd_m_s2
        timed = reading.device_s is not None
        if not self.configure:
            self._data_arrived()
        elif inertial or timed:
            self._require_our_stream(reading.device_s, sent_s, bool(inertial))
        # The magnetometer may come alone and untimed, between two timed packets.
        if inertial or timed:
            self._device_s, self._timed_at_s = reading.device_s, sent_s
        if self._device_s is not None and sent_s - self._timed_at_s < _HOLD_LIMIT_S:
            return [(self._device_s, sent_s, reading)]
        if not self.configure:
            if inertial:
                text = "the IMU sends no time field, so its stamps are only arrival times"
                self._warn("untimed", text, WARNING_LASTS_S)
            self._publish_stamped([(sent_s, reading)])
        return []

    def _require_our_stream(self, device_s: float | None, sent_s: float, inertial: bool) -> None:
        """An IMU that restarts takes up what was saved in it: another rate, perhaps other axes."""
        last_s = self._inertial_s
        if (
            device_s is None
            or self._stamper.clock.jumps(device_s, sent_s)
            or (inertial and last_s is not None and device_s < last_s)
        ):
            raise DeviceError(f"the IMU on {self.port} has restarted, and is configured again")
        if not inertial:
            return
        self._inertial_s = device_s
        # Samples at another rate count as silence.
        if last_s is None or not self._period_s or round((device_s - last_s) / self._period_s) == 1:
            self._data_arrived()

    def _publish_stamped(self, readings: list[tuple[float, Reading]]) -> None:
        for monotonic_s, (device_s, gyro, accel, field) in readings:
            if field:
                self._publish(MagSample(self._rising_stamp_s(MagSample, monotonic_s), field))
            if gyro and accel:
                if device_s is not None:
                    self._gaps.add(device_s, monotonic_s)
                self.samples += 1
                self._force_m_s2 = math.hypot(*accel)
                self._publish(ImuSample(self._rising_stamp_s(ImuSample, monotonic_s), gyro, accel))
            elif gyro or accel:
                text = "packets with only one of rate and acceleration are left out"
                self._warn("incomplete", text, WARNING_LASTS_S)

    def _rising_stamp_s(self, kind: type, monotonic_s: float) -> float:
        """Unix time, later than the last of its kind even if two samples share an arrival."""
        self._last_s[kind] = max(monotonic_s, self._last_s.get(kind, -math.inf) + 1e-6)
        return self._wall_clock.unix_s(self._last_s[kind])

    def _ask(self, command: bytes, answers: Callable[[bytes], bool]) -> bytes:
        """Send a command and return the frame that answers it.

        There is no second attempt, since a late answer to the first could pass for that to the
        next command. The whole configuration starts again instead.
        """
        self._replies.clear()
        self._link.write(command)
        if reply := self._await(lambda: next(filter(answers, self._replies), None)):
            return reply
        raise self._silence("no answer")

    def _summary(self) -> str:
        return f"{self.rate_hz:.0f} Hz"

    def _values(self) -> dict[str, object]:
        return super()._values() | {
            "frames dropped": self._decoder.dropped_frames,
            "samples": self.samples,
            "samples lost": self._gaps.lost,
            "clock steps": self._stamper.clock_steps,
            "specific force (m/s²)": self._force_m_s2,
        }


class Gx1Driver(ImuDriver):
    """The 3DM-GX1 sends one set of vectors in each of its cycles."""

    protocol_name = "3DM-GX1"
    factory_baud = 38400
    _decoder: gx1.Decoder

    def __init__(self, settings: ImuSettings, publish: Publish) -> None:
        super().__init__(settings, publish, Framer(gx1.FORMATS))
        scales = gx1.Scales(*settings["gx1.gains"] or ())
        self._decoder = gx1.Decoder(scales._replace(tick_s=settings["gx1.tick"]))
        if not self.configure and settings["gx1.gains"] is None:
            self._warn("gains", "the gains cannot be read while only listening: set `gx1.gains`")

    def _start_session(self) -> None:
        super()._start_session()
        self._decoder.restart()

    def _configure(self) -> None:
        # Its answer would hide among the last streamed frames, so the stop is not waited for.
        self._link.write(gx1.stream_command(0))
        self._pause(0.2)
        self._framer.discard_pending()
        gains = [self._read_eeprom(address) for address in gx1.GAIN_ADDRESSES]
        tick_s = gx1.tick_s([self._read_eeprom(address) for address in gx1.TICK_ADDRESSES])
        if not (all(0 < gain < 0xFFFF for gain in gains) and 0.001 <= tick_s <= 0.1):
            raise DeviceError(
                f"the IMU on {self.port} reports gains of {gains} and a tick of {tick_s:g} s, "
                "which cannot be right"
            )
        gyro_gain, accel_gain, mag_gain = gains
        self._decoder.scales = gx1.Scales(gyro_gain, accel_gain, mag_gain, tick_s)
        self._ask(gx1.stream_command(gx1.VECTORS), lambda frame: frame[0] == gx1.STREAM)

    def _read_eeprom(self, address: int) -> int:
        command = gx1.read_eeprom_command(address)
        return gx1.reply_value(self._ask(command, lambda frame: frame[0] == gx1.READ_EEPROM))

    def _values(self) -> dict[str, object]:
        return super()._values() | self._decoder.scales._asdict()


class MipDriver(ImuDriver):
    """Finds out by asking whether the IMU is of the 7- or the 5-series."""

    protocol_name = "MIP"
    factory_baud = 115200

    def __init__(self, settings: ImuSettings, publish: Publish) -> None:
        super().__init__(settings, publish, Framer(mip.FORMATS))
        self._decoder = mip.Decoder()
        self._series = mip.SERIES_7
        self._stopped_sets: set[int] = set()

    def _handle(self, frames: list[Frame]) -> None:
        super()._handle(frames)
        if not (self.configure and self._configured):
            return
        data_sets = {frame.data[2] for frame in frames if frame.data[2] > mip.IMU_SET}
        for data_set in data_sets - self._stopped_sets:
            self._link.write(self._series.set_stream(False, data_set).encode())
            self._stopped_sets.add(data_set)
            text = f"a stream that was saved in the IMU ({data_set:#x}) is stopped for this run"
            self._warn("stream", text, WARNING_LASTS_S)

    def _configure(self) -> None:
        self._command("idle", mip.command(mip.BASE_SET, mip.IDLE))
        try:
            self._set_up(mip.SERIES_7)
        except _Refused as refusal:
            try:
                self._set_up(mip.SERIES_5)
            except _Refused as second:
                raise (second if refusal.code == mip.UNKNOWN_COMMAND else refusal) from None
        self._clear_mounting()
        self._stopped_sets = set()
        self._command("resume", mip.command(mip.BASE_SET, mip.RESUME))

    def _set_up(self, series: mip.Series) -> None:
        fields = dict(self._command("base rate", series.base_rate()).fields)
        base_rate_hz = int.from_bytes(fields.get(series.base_rate_reply, b"")[-2:], "big")
        if base_rate_hz == 0:
            raise DeviceError(f"the IMU on {self.port} does not tell its base rate")
        decimation = max(1, round(base_rate_hz / self.settings["mip.rate"]))
        rate_hz = base_rate_hz / decimation
        mag_every = max(1, round(rate_hz / _MAG_RATE_HZ))
        self._require_capacity(rate_hz * (48 + 14 / mag_every), "mip.rate")
        inertial = dict.fromkeys((mip.ACCEL, mip.GYRO, series.time_field), decimation)
        try:
            with_mag = inertial | {mip.MAG: decimation * mag_every}
            self._command("message format", series.message_format(with_mag))
        except _Refused:  # Not every model has a magnetometer.
            self._command("message format", series.message_format(inertial))
        self._command("stream on", series.set_stream(True))
        self._series, self._period_s = series, 1 / rate_hz

    def _clear_mounting(self) -> None:
        """Which of the two commands a model has, if any, does not follow from its series."""
        for mounting in (mip.SERIES_7.mounting, mip.SERIES_5.mounting):
            try:
                angles_rad = mounting.angles_rad(self._command("read mounting", mounting.read()))
            except _Refused:
                continue
            if any(angles_rad):
                self._command("clear sensor-to-vehicle transform", mounting.clear())
                angles = ", ".join(f"{math.degrees(angle_rad):.1f}°" for angle_rad in angles_rad)
                self._warn(
                    "mounting",
                    f"the IMU's sensor-to-vehicle transform ({angles}) is set aside for this run: "
                    "give the mounting as `imu.rotation` or in /tf_static, and clear it in the IMU",
                )

    def _command(self, name: str, command: mip.Packet) -> mip.Packet:
        def answers(frame: bytes) -> bool:
            return mip.decode(frame).answer_to(command) is not None

        reply = mip.decode(self._ask(command.encode(), answers))
        if code := reply.answer_to(command):
            reason = mip.REFUSALS.get(code, f"code {code}")
            raise _Refused(f"the IMU on {self.port} refused the command `{name}`: {reason}", code)
        return reply


class _Refused(DeviceError):
    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


def imu_driver(settings: ImuSettings, publish: Publish) -> ImuDriver:
    """The driver for the protocol in the settings."""
    return (Gx1Driver if settings["protocol"] == "gx1" else MipDriver)(settings, publish)
