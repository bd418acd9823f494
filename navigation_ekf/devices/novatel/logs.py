"""The bodies of the logs that the drivers read, with their fields in the order of the wire."""

import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from navigation_ekf.devices.novatel import codes
from navigation_ekf.devices.novatel.frames import text_of


class Position(NamedTuple):
    """BESTPOS and RTKPOS. Height above the ellipsoid is that above sea level plus undulation."""

    status: int
    type: int
    lat_deg: float
    lon_deg: float
    height_msl_m: float
    undulation_m: float
    datum: int
    sigma_north_m: float
    sigma_east_m: float
    sigma_up_m: float
    base_id: str
    correction_age_s: float
    solution_age_s: float
    satellites_tracked: int
    satellites_used: int


class Velocity(NamedTuple):
    """BESTVEL and RTKVEL, valid `latency_s` before the header's time."""

    velocity_status: int
    velocity_type: int
    latency_s: float
    correction_age_s: float
    speed_m_s: float
    track_deg: float
    up_m_s: float


class Cartesian(NamedTuple):
    """BESTXYZ and RTKXYZ: position and velocity in Earth-fixed axes."""

    status: int
    type: int
    x_m: float
    y_m: float
    z_m: float
    sigma_x_m: float
    sigma_y_m: float
    sigma_z_m: float
    velocity_status: int
    velocity_type: int
    vx_m_s: float
    vy_m_s: float
    vz_m_s: float
    sigma_vx_m_s: float
    sigma_vy_m_s: float
    sigma_vz_m_s: float
    base_id: str
    latency_s: float
    correction_age_s: float
    solution_age_s: float
    satellites_tracked: int
    satellites_used: int


class Baseline(NamedTuple):
    """HEADING2 and its like: from the primary to the secondary antenna, clockwise from north."""

    status: int
    type: int
    length_m: float
    heading_deg: float
    pitch_deg: float
    reserved: float
    sigma_heading_deg: float
    sigma_pitch_deg: float


class Time(NamedTuple):
    """TIME. UTC is GPS time plus `utc_offset_s`."""

    clock_status: int
    offset_s: float
    sigma_offset_s: float
    utc_offset_s: float
    year: int
    month: int
    day: int
    hour: int
    minute: int
    milliseconds: int
    utc_status: int


class Undulation(NamedTuple):
    """The setting UNDULATION: the geoid model, or the user's own value."""

    geoid: int
    user_m: float


class HeadingOffset(NamedTuple):
    """The setting HEADINGOFFSET, which the receiver adds to the heading logs."""

    heading_deg: float
    pitch_deg: float


Setting = Undulation | HeadingOffset
Body = Position | Velocity | Cartesian | Baseline | Time | Setting

_CODES_OF_FIELD = {
    "status": codes.SOLUTION_STATUS,
    "velocity_status": codes.SOLUTION_STATUS,
    "type": codes.SOLUTION_TYPE,
    "velocity_type": codes.SOLUTION_TYPE,
    "datum": codes.DATUM,
    "geoid": codes.GEOID,
    "clock_status": codes.CLOCK_STATUS,
    "utc_status": codes.UTC_STATUS,
}


class Layout:
    """How one kind of body is written in binary and as text. Trailing fields are left unread."""

    def __init__(self, body: type[Body], binary_format: str, text_fields: int) -> None:
        self._body = body
        self._struct = struct.Struct(binary_format)
        self._text_fields = text_fields
        self._readers: list[Callable[[str], Any]] = [
            _CODES_OF_FIELD[name].number if name in _CODES_OF_FIELD else kind
            for name, kind in body.__annotations__.items()
        ]

    def unpack(self, data: bytes) -> Body:
        """The body of a binary log; a struct.error if it is too short."""
        return self._body._make(
            text_of(value) if isinstance(value, bytes) else value
            for value in self._struct.unpack_from(data)
        )

    def pack(self, body: Body) -> bytes:
        """The binary form of a body."""
        return self._struct.pack(
            *(value.encode("ascii") if isinstance(value, str) else value for value in body)
        )

    def parse(self, words: Sequence[str]) -> Body:
        """The body of a text log; a ValueError, OverflowError or struct.error if it is none."""
        if len(words) != self._text_fields:
            raise ValueError(f"{len(words)} fields in place of {self._text_fields}")
        values = (read(word) for read, word in zip(self._readers, words, strict=False))
        # Going through the binary form checks each value against the range of its field.
        return self.unpack(self.pack(self._body._make(values)))


_POSITION = Layout(Position, "<IIdddfIfff4sffBB6x", 21)
_VELOCITY = Layout(Velocity, "<IIffddd4x", 8)
_CARTESIAN = Layout(Cartesian, "<IIdddfffIIdddfff4sfffBB6x", 28)
_ONE_RECEIVER_BASELINE = Layout(Baseline, "<II6f12x", 17)

LAYOUTS = {
    "BESTPOS": _POSITION,
    "BESTGNSSPOS": _POSITION,
    "BESTGPSPOS": _POSITION,
    "RTKPOS": _POSITION,
    "BESTVEL": _VELOCITY,
    "BESTGNSSVEL": _VELOCITY,
    "BESTGPSVEL": _VELOCITY,
    "RTKVEL": _VELOCITY,
    "BESTXYZ": _CARTESIAN,
    "RTKXYZ": _CARTESIAN,
    "HEADING2": Layout(Baseline, "<II6f16x", 18),
    "HEADING": _ONE_RECEIVER_BASELINE,
    "DUALANTENNAHEADING": _ONE_RECEIVER_BASELINE,
    "TIME": Layout(Time, "<IdddI4BII", 11),
    "UNDULATION": Layout(Undulation, "<If", 2),
    "HEADINGOFFSET": Layout(HeadingOffset, "<ff", 2),
}
