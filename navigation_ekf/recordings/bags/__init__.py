"""ROS 1 and ROS 2 bags, read with no ROS installed.

rosbags decodes the messages, and mcap and sqlite3 the files' records. What is written by hand is
for a bag that a power loss has cut off: rosbags and SQLite give nothing of one, for want of its
index, and mcap drops the last chunk, which may be all there is.
"""
