"""The fields of gps_msgs, for bags that do not define them. ROS 1 calls the package gps_common."""


def _float64(names: str) -> str:
    return "".join(f"float64 {name}\n" for name in names.split())


FIELDS = {
    "GPSStatus": """std_msgs/Header header
uint16 satellites_used
int32[] satellite_used_prn
uint16 satellites_visible
int32[] satellite_visible_prn
int32[] satellite_visible_z
int32[] satellite_visible_azimuth
int32[] satellite_visible_snr
int16 status
uint16 motion_source
uint16 orientation_source
uint16 position_source
""",
    "GPSFix": "std_msgs/Header header\nGPSStatus status\n"
    + _float64("latitude longitude altitude track speed climb pitch roll dip time")
    + _float64("gdop pdop hdop vdop tdop err err_horz err_vert err_track err_speed err_climb")
    + _float64("err_time err_pitch err_roll err_dip")
    + "float64[9] position_covariance\nuint8 position_covariance_type\n",
}
