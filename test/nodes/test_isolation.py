import contextlib

from navigation_ekf.nodes.demo.isolation import private_domain


def test_domains_held_at_once_differ_and_stay_on_localhost():
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(private_domain()) for _ in range(25)]
    assert len({variables["ROS_DOMAIN_ID"] for variables in held}) == len(held)
    assert {variables["ROS_AUTOMATIC_DISCOVERY_RANGE"] for variables in held} == {"LOCALHOST"}
