# The filter. It runs with this file as it is; docs/parameters.md lists every parameter.
# `navigation-ekf replay --config` reads the same file, and `navigation-ekf check` on a bag gives
# lines to paste here. Vectors are forward, left, up, in SI units and radians.
/**/ekf_node:
  ros__parameters:
    # The filter finds the kind of vehicle. Naming it saves that time; any sets no constraint.
    # vehicle: wheeled

    # true: publish height, roll and pitch as zero.
    two_d_mode: false

    # The mounting comes from /tf_static. Without a URDF, give it here; these lines then win.
    # lever_arm: [0.0, 0.0, 0.0]     # base_link to the antenna
    # imu.position: [0.0, 0.0, 0.0]
    # imu.rotation: [0.0, 0.0, 0.0]  # roll, pitch, yaw

    # Latitude, longitude (degrees) and ellipsoidal height of the map's origin. Set it when
    # coordinates must hold from run to run. Else it is base/fix, or the first good fix.
    # origin: [47.0, 8.0, 450.0]

    # For a receiver's driver that stamps a fix on arrival: how much older the fix is.
    # gnss.position_delay: 0.0
    # gnss.velocity_delay: 0.0

    # For drivers with other conventions; docs/stack.md has a line for each driver.
    # gnss.velocity_axes: ned
    # heading.convention: compass

    # Keeps origin, pose and calibration while the vehicle is switched off.
    # state_file: ~/.ros/navigation_ekf/state.json

    # enu or magnetic, if the yaw in the IMU's messages is a true heading.
    # imu.orientation: hint

    # Beside AMCL or a SLAM, which publishes map→odom: only odom→base_link.
    # publish_map_tf: false

    # Where a drive controller or another filter publishes odom→base_link: only map→odom.
    # publish_odom_tf: false
