# The NovAtel receiver of the base station. docs/hardware.md has the wiring.
/**/novatel_base_node:
  ros__parameters:
    port: /dev/gnss_base
    frame_id: gnss_base
    baud: 115200

    # Latitude, longitude (degrees) and height above the WGS84 ellipsoid (metres) of the antenna.
    # Any error here moves every position of the rover by as much.
    # position: [53.52595, -113.528049, 670.8]

    # Without a position, the first start averages fixes for this many seconds and saves the result
    # in ~/.ros/navigation_ekf/base_position.json. A base that finds itself moved surveys again.
    survey:
      duration: 180.0

    corrections:
      # rtcm3 suits every receiver. rtcm3_msm adds Galileo and BeiDou; rtca is for OEM4 to OEM6.
      format: rtcm3
      # By radio: the receiver's port that the radio is wired to, and the radio's rate.
      receiver_port: COM2
      baud: 57600
      # By topic: wire that port to this computer instead, and name the device here.
      # port: /dev/gnss_base_corrections

    # false: write nothing, and publish the position that the receiver is already fixed to.
    configure: true
