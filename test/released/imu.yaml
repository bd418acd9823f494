# A MicroStrain IMU. docs/hardware.md has the wiring, docs/parameters.md every parameter.
/**/imu_node:
  ros__parameters:
    port: /dev/imu
    frame_id: imu_link

    # mip: 3DM-GX5, CV5, CV7.  gx1: 3DM-GX1.
    protocol: mip

    # Left out, this is the factory's rate: 115200 for mip, 38400 for gx1.
    # baud: 460800

    # Over RS-232, 115200 baud carries 200 Hz. A 3DM-GX1 keeps the rate in its EEPROM.
    mip:
      rate: 100.0

    # false: write nothing, and publish what the IMU already streams.
    configure: true

    # Only for a 3DM-GX1 with configure: false. One run with configure: true shows this unit's
    # values in /diagnostics.
    # gx1:
    #   gains: [8500.0, 7000.0, 2000.0]
    #   tick: 0.0065536
