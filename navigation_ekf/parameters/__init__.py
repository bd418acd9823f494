"""ROS parameter files: reading them as the node does, and writing settings into them."""
