# The health of the filter. The stamp is that of the newest estimate, and zero before the first.
std_msgs/Header header

uint8 WAITING=0          # no output yet
uint8 HEADING_UNKNOWN=1  # position and tilt are good; yaw is not
uint8 NAVIGATING=2
uint8 DEAD_RECKONING=3   # no fix or pose fused lately; the heading may be unknown as well
uint8 mode

string waiting_for       # in words, while the mode is WAITING
bool heading_observable  # an aid or the motion is giving information on the heading now

float64[3] sigma_position  # east, north, up [m]
float64 sigma_yaw          # [rad]
float64[3] accel_bias      # in base_link, beyond the calibrated offset [m/s^2]
float64[3] gyro_bias       # likewise [rad/s]

AidStatus[] aids         # those that are switched on

uint32 restarts          # how often the whole filter started again
uint64 dropped_samples   # reached the filter but could not be used
uint64 lost_messages     # were published but never reached the filter; the largest uint64 stands
                         # for "unknown", where the middleware does not number messages
string[] warnings        # what is wrong now, one sentence each
