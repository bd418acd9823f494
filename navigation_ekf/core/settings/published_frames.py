"""Settings of the frames that the node publishes. Replay accepts them, so one file serves both."""

from navigation_ekf.core.settings.parameters import Parameter as P

# fmt: off
FRAME_PARAMETERS = (
    P("map_frame", "text", "map", "", "Name of the Earth-fixed frame: east, north, up."),
    P("odom_frame", "text", "odom", "", "Name of the frame that is free of jumps."),
    P("base_frame", "text", "base_link", "", "Name of the vehicle's frame."),
    P("publish_tf", "flag", True, "", "Publish transforms on `/tf`."),
    P("publish_odom_tf", "flag", True, "",
      "Publish `odom`→`base_link` too. Off, another node owns it, and `map`→`odom` is fitted to "
      "that node's transform."),
    P("tf_rate", "number", 50.0, "Hz",
      "Most transforms a second, by the IMU's stamps; 0 is one for each IMU sample.", 0, 1000),
    P("two_d_mode", "flag", False, "",
      "Publish height, roll and pitch as zero. The filter stays three-dimensional."),
)
# fmt: on
