# The filter under Nav2's GPS waypoint follower; docs/stack.md has the commands. Give this file to
# ekf.launch.py, and merge the sections below it into your Nav2 parameters.
# Nav2 nests this file under its namespace, where ROS refuses a section that starts with a slash.
"**/ekf_node":
  ros__parameters:
    # Nav2's costmaps count obstacle heights from their frame, so keep the robot on z = 0.
    two_d_mode: true
    # On the site, so that goals and maps in `map` hold from run to run. Else the first fix.
    # origin: [47.0, 8.0, 450.0]
    # Nav2 needs a heading at rest. If the IMU's own yaw is true, as Gazebo's is:
    # imu.orientation: enu
    # Switch the drive controller's transform off (enable_odom_tf: false), or else set this:
    # publish_odom_tf: false

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odometry/filtered

controller_server:
  ros__parameters:
    odom_topic: odometry/filtered

velocity_smoother:
  ros__parameters:
    odom_topic: odometry/filtered

waypoint_follower:
  ros__parameters:
    global_frame_id: map

# With no prior map there is no static layer, and the window must reach the next waypoint.
global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      rolling_window: true
      width: 100
      height: 100
      resolution: 0.2
      track_unknown_space: false
      plugins: [obstacle_layer, inflation_layer]
