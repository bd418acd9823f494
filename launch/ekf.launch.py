"""The filter alone, for a vehicle that has its own drivers."""

from navigation_ekf.nodes import launching


def generate_launch_description():
    arguments = [
        launching.rviz_argument(),
        launching.record_argument(),
        launching.flag("use_sim_time", "Take the time from /clock."),
        *launching.topic_arguments(),
    ]
    return launching.describe(arguments, actions)


def actions(arguments):
    use_sim_time = launching.is_set(arguments, "use_sim_time")
    remappings = launching.topic_remappings(arguments)
    return [
        launching.node("ekf", arguments, {"use_sim_time": use_sim_time}, remappings=remappings),
        *launching.recorder(arguments, remappings, use_sim_time),
        *launching.rviz(arguments, use_sim_time),
    ]
