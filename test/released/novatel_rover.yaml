# The NovAtel receiver on the vehicle. docs/hardware.md has the wiring.
/**/novatel_rover_node:
  ros__parameters:
    port: /dev/gnss_rover
    frame_id: gnss_antenna

    # A new receiver's COM ports have 9600, which carries two fixes a second. USB takes any rate.
    baud: 115200
    rate: 10.0

    # true: publish gnss/heading. It needs a receiver with two antennas.
    dual_antenna: false

    corrections:
      # The same as at the base: rtcm3, rtcm3_msm or rtca.
      format: rtcm3
      # By radio: the receiver's port that the radio is wired to, and the radio's rate.
      receiver_port: COM2
      baud: 57600
      # By topic: wire that port to this computer instead, and name the device here. With the
      # receiver on USB, use receiver_port: USB2 and the second of its three serial devices.
      # port: /dev/gnss_rover_corrections

    # false: write nothing, and publish the logs that the receiver already sends.
    configure: true
