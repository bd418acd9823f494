"""The parameters of the three drivers."""

import re
from collections.abc import Mapping
from typing import Any

from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values, flatten
from navigation_ekf.errors import SettingsError

_BAUD_RANGE = (300, 4_000_000)
_NETWORK_ADDRESS = re.compile(r"://|^[^/].*@")


# fmt: off
def _link(port: str, baud: int | None, frame_id: str, baud_note: str) -> tuple[P, ...]:
    return (
        P("port", "text", port, "", "The serial device. It need not be there at the start."),
        P("baud", "integer", baud, "bit/s",
          f"The rate that the device is set to. {baud_note}", *_BAUD_RANGE),
        P("frame_id", "text", frame_id, "", "The frame named in the messages."),
        P("configure", "flag", True, "",
          "False: write nothing, to any port, and publish the known messages that arrive."),
    )


def _receiver(port: str, frame_id: str, direction: str) -> tuple[P, ...]:
    return (
        *_link(port, 115200, frame_id, "A new receiver has 9600; its USB ports take any."),
        P("corrections.receiver_port", "text", "COM2", "",
          "The receiver's port for corrections. It must not be the one that `port` leads to.",
          choices=("COM1", "COM2", "COM3", "USB1", "USB2", "USB3")),
        P("corrections.port", "text", "", "",
          f"The serial device that leads to that port, to pass corrections {direction} "
          "`gnss/corrections`. Empty: that port leads to a radio."),
        P("corrections.baud", "integer", 57600, "bit/s",
          "The rate that the port for corrections is given.", *_BAUD_RANGE),
        P("corrections.format", "text", "rtcm3", "",
          "`rtcm3` suits every receiver; `rtcm3_msm` adds Galileo and BeiDou on newer ones; "
          "`rtca` is for OEM4 to OEM6.", choices=("rtcm3", "rtcm3_msm", "rtca")),
    )


_IMU = (
    *_link("/dev/imu", None, "imu_link", "Unset: 38400 for `gx1`, 115200 for `mip`."),
    P("protocol", "text", "mip", "",
      "`mip` for the 3DM-GX5, CV5 and CV7; `gx1` for the 3DM-GX1.", choices=("gx1", "mip")),
    P("mip.rate", "number", 100.0, "Hz",
      "The IMU gives the nearest rate that divides its base rate.", 10, 2000),
    P("gx1.gains", "vector", None, "",
      "Gyro, accelerometer and magnetometer gain, for `configure: false`, where they cannot be "
      "read from the device. Unset: 8500, 7000, 2000.", 1, 65535),
    P("gx1.tick", "number", 0.0065536, "s",
      "One step of the counter, for `configure: false`.", 0.001, 0.1),
    P("gyro_noise_density", "axes", 8e-4, "rad/s/√Hz",
      "For the covariance in the messages; the filter has its own setting.", 0, 1),
    P("accel_noise_density", "axes", 3.4e-3, "m/s²/√Hz", "Likewise.", 0, 10),
    P("mag_sigma", "axes", 2e-7, "T", "Likewise.", 0, 1e-3),
)

_ROVER = (
    *_receiver("/dev/gnss_rover", "gnss_antenna", "from"),
    P("rate", "number", 10.0, "Hz",
      "Fixes a second: 1, 2, 4, 5, 10, 20 or more, as the model allows.", 1, 100),
    P("dual_antenna", "flag", False, "", "Ask for HEADING2, to publish `gnss/heading`."),
    P("time_source", "text", "host", "",
      "`host` maps the receiver's clock onto the host's, whatever that shows. `gps` stamps with "
      "the receiver's UTC, for a host that is locked to it.", choices=("host", "gps")),
)

_BASE = (
    *_receiver("/dev/gnss_base", "gnss_base", "to"),
    P("position", "vector", None, "°, °, m",
      "Latitude, longitude and ellipsoidal height of the antenna. Unset: the saved position, "
      "else a survey.", -1000, 10000),
    P("position_file", "text", "", "",
      "Where a surveyed position is kept; without the file the base surveys again. Empty: "
      "`navigation_ekf/base_position.json` in `$ROS_HOME` or `~/.ros`."),
    P("survey.duration", "number", 180.0, "s", "How long fixes are averaged.", 1, 86400),
    P("survey.satellites", "integer", 6, "", "A fix with fewer satellites is left out.", 6, 40),
)
# fmt: on


class ImuSettings(Values):
    """The parameters of `imu_node`."""

    declared = _IMU


class _ReceiverSettings(Values):
    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        # An address may hold a password, so it is refused before any message can quote it.
        for name, value in flatten(values or {}).items():
            if name != "position_file" and _NETWORK_ADDRESS.search(str(value)):
                raise SettingsError(
                    f"{name}: takes no network address. For NTRIP, run a client that publishes "
                    "`rtcm`, and give `corrections.port` the serial device that leads to the "
                    "receiver's port for corrections"
                )
        super().__init__(values)


class RoverSettings(_ReceiverSettings):
    """The parameters of `novatel_rover_node`."""

    declared = _ROVER


class BaseSettings(_ReceiverSettings):
    """The parameters of `novatel_base_node`."""

    declared = _BASE

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        super().__init__(values)
        if (place := self["position"]) and not (abs(place[0]) <= 90 and abs(place[1]) <= 180):
            raise SettingsError(
                f"position: expected latitude and longitude in degrees, then height, not {place}"
            )
