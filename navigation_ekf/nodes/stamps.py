"""Between ROS stamps and seconds."""

from builtin_interfaces.msg import Time

from navigation_ekf.conversions.fields import to_seconds

__all__ = ["to_seconds", "to_stamp"]


def to_stamp(seconds: float) -> Time:
    whole, fraction = divmod(seconds, 1.0)
    return Time(sec=int(whole), nanosec=min(round(fraction * 1e9), 999_999_999))
