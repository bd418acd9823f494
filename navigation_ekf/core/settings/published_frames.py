"""Settings of what the node publishes. Replay accepts them, so one file serves both."""

from navigation_ekf.core.settings.parameters import Parameter as P

# fmt: off
FRAME_PARAMETERS = (
    P("map_frame", "text", "map", "", "Name of the Earth-fixed frame: east, north, up."),
    P("odom_frame", "text", "odom", "", "Name of the frame that is free of jumps."),
    P("base_frame", "text", "base_link", "", "Name of the vehicle's frame."),
    P("earth_frame", "text", "", "", "Name of an ECEF frame to publish above `map`."),
    P("utm_frame", "text", "", "", "Name of a UTM frame to publish beside `map`."),
    P("publish_tf", "flag", True, "", "Publish transforms on `/tf`."),
    P("publish_map_tf", "flag", True, "",
      "Publish `map`→`odom`. Off, another node such as AMCL owns it, and a missing receiver is no "
      "fault."),
    P("publish_odom_tf", "flag", True, "",
      "Publish `odom`→`base_link`. Off, another node owns it, and `map`→`odom` is fitted to "
      "that node's transform."),
    P("tf_rate", "number", 50.0, "Hz",
      "Most transforms a second, by the IMU's stamps; 0 is one for each IMU sample.", 0, 1000),
    P("transform_time_offset", "number", 0.0, "s",
      "Added to the stamp of `map`→`odom`, so that a lookup at the present time need not wait.",
      -10, 10),
    P("output_rate", "number", 0.0, "Hz",
      "Most poses a second on each topic; 0 is one for each IMU sample.", 0, 1000),
    P("autopilot.rate", "number", 30.0, "Hz",
      "The same for `odometry/autopilot` and for PX4.", 0, 1000),
    P("autopilot.px4", "flag", False, "",
      "Also publish `odometry/autopilot` as px4_msgs/VehicleOdometry."),
    P("state_file", "text", "", "",
      "File in which the node keeps its origin, pose and calibration while the vehicle is off."),
    P("two_d_mode", "flag", False, "",
      "Publish height, roll and pitch as zero. The filter stays three-dimensional."),
)
# fmt: on
