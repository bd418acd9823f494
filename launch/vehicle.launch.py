"""On the vehicle: the IMU's driver, the rover's driver and the filter."""

from navigation_ekf.nodes import launching


def generate_launch_description():
    arguments = [
        launching.argument("imu_port", "Serial port of the IMU."),
        launching.argument("imu_baud", "Baud rate of the IMU."),
        launching.argument("imu_protocol", "gx1 or mip."),
        launching.argument("rover_port", "Serial port of the receiver."),
        launching.argument("rover_baud", "Baud rate of the receiver."),
        launching.argument("corrections_port", "Second port of the receiver, for corrections."),
        launching.record_argument(),
        launching.rviz_argument(),
    ]
    return launching.describe(arguments, actions)


def actions(arguments):
    imu = {name: arguments[f"imu_{name}"] for name in ("port", "baud", "protocol")}
    rover = {name: arguments[f"rover_{name}"] for name in ("port", "baud")}
    rover["corrections.port"] = arguments["corrections_port"]
    return [
        launching.node("imu", arguments, imu),
        launching.node("rover", arguments, rover),
        launching.node("ekf", arguments),
        *launching.recorder(arguments),
        *launching.rviz(arguments),
    ]
