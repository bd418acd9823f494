# A jump of the estimate in the header's frame that is no ordinary correction. It is published
# before the first pose that has the jump: the poses with later stamps, or with this one, have it.
std_msgs/Header header

uint32 count   # of the jumps since the node started; a gap shows that one was missed
string reason  # in a word or a few

# Each is the estimate after, less the estimate before, in the axes of the header's frame.
geometry_msgs/Vector3 position  # [m]
geometry_msgs/Vector3 velocity  # [m/s]
geometry_msgs/Vector3 rotation  # a rotation vector, whose z is the step in yaw [rad]
