"""Settings for what drivers differ in and no message reveals. They apply to topics and bags."""

from navigation_ekf.core.settings.parameters import Parameter as P

# fmt: off
CONVENTION_PARAMETERS = (
    P("gnss.velocity_axes", "text", "enu", "",
      "Axes of a twist on `gnss/velocity`.", choices=("enu", "ned")),
    P("gnss.covariance", "text", "variance", "",
      "What a NavSatFix's covariance holds; `error95` is 95 % errors in metres. With "
      "`ignore`, the sigmas of the settings stand in for those of the fixes and velocities.",
      choices=("variance", "error95", "ignore")),
    P("gnss.geoid_height", "number", None, "m",
      "Added to heights that a driver gives above sea level.", -120, 120),
    P("gnss.clock", "text", "auto", "",
      "`own` always maps the receiver's stamps by arrival; `shared` never maps any.",
      choices=("auto", "own", "shared")),
    P("heading.convention", "text", "enu", "",
      "A heading's yaw is anticlockwise from east, or with `compass` clockwise from north.",
      choices=("enu", "compass")),
)
# fmt: on
