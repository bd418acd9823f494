"""The nodes as processes in a private ROS domain, for the demo, tests and benchmarks."""
