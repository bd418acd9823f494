"""What the three driver nodes share. The drivers publish from their own threads."""

from builtin_interfaces.msg import Time
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Header

from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.devices.connection import Connection
from navigation_ekf.devices.novatel.solutions import Place
from navigation_ekf.nodes.base import ERROR, OK, WARN, Health, PackageNode

QUEUE_DEPTH = 400
"""Room for the burst that follows a stall of the port or of the host."""

_LEVELS = {"ok": OK, "warning": WARN, "error": ERROR}


class DriverNode(PackageNode):
    """Runs connections to devices, and reports each as one line of the diagnostics."""

    def __init__(self, name: str, settings_class: type[Values]) -> None:
        super().__init__(name, settings_class)
        self.hardware_id = self.settings["port"]
        self._connections: dict[str, Connection] = {}

    def connect(self, part: str, connection: Connection) -> None:
        """Start a connection, whose publishers must exist by now."""
        self._connections[part] = connection
        connection.start()

    def header(self, stamp_s: float) -> Header:
        whole, fraction = divmod(stamp_s, 1.0)
        stamp = Time(sec=int(whole), nanosec=min(round(fraction * 1e9), 999_999_999))
        return Header(stamp=stamp, frame_id=self.settings["frame_id"])

    def diagnose(self) -> dict[str, Health]:
        reports = {part: connection.report() for part, connection in self._connections.items()}
        return {part: Health(_LEVELS[r.level], r.message, r.values) for part, r in reports.items()}

    def close(self) -> None:
        for connection in self._connections.values():
            connection.stop()


def fix_message(header: Header, place: Place | None, status: int) -> NavSatFix:
    """Without a place the position is NaN, so that nobody can take it for one."""
    message = NavSatFix(header=header)
    message.status.service = NavSatStatus.SERVICE_GPS
    if place is None:
        message.status.status = NavSatStatus.STATUS_NO_FIX
        message.latitude = message.longitude = message.altitude = float("nan")
        return message
    message.status.status = status
    message.latitude, message.longitude, message.altitude, covariance_enu_m2 = place
    message.position_covariance = covariance_enu_m2.ravel()
    if covariance_enu_m2[0, 1]:  # turned from Earth-fixed sigmas without their correlations
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_APPROXIMATED
    elif covariance_enu_m2.any():
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
    return message
