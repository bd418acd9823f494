from math import nan, pi

import pytest

from navigation_ekf.conversions.mounting import StaticTree, mounting_settings

pytest.importorskip("rclpy")

from nodes.messages import transform


def tree_of(*transforms):
    tree = StaticTree()
    tree.add(transforms)
    return tree


def test_follows_chains_up_and_down_in_any_order():
    tree = tree_of(
        transform("mast", "/antenna", (1, 0, 0)),
        transform("chassis", "mast", (0, 0, 2), (0, 0, pi / 2)),
        transform("chassis", "base_link", (0.5, 0, 0)),
        transform("mast", "imu", (0, 0, -1), (pi, 0, 0)),
    )
    settings = mounting_settings(tree, "base_link", {"imu": "imu", "fix": "antenna", "mag": "mast"})
    assert settings["lever_arm"] == pytest.approx((-0.5, 1, 2))
    assert settings["imu.position"] == pytest.approx((-0.5, 0, 1))
    assert settings["imu.rotation"] == pytest.approx((pi, 0, pi / 2))
    assert settings["mag.rotation"] == pytest.approx((0, 0, pi / 2))


def test_gives_nothing_for_frames_that_are_apart_in_a_loop_or_invalid():
    zero = transform("base_link", "mag")
    zero.transform.rotation.w = 0.0
    tree = tree_of(
        transform("a", "imu"),
        transform("imu", "a"),
        transform("base_link", "antenna", (nan, 0, 0)),
        zero,
    )
    assert (
        mounting_settings(tree, "base_link", {"imu": "imu", "fix": "antenna", "mag": "mag"}) == {}
    )


def test_the_newest_transform_of_a_child_wins():
    tree = tree_of(
        transform("base_link", "gps", (1, 0, 0)), transform("base_link", "gps", (2, 0, 0))
    )
    assert mounting_settings(tree, "base_link", {"fix": "gps"}) == {"lever_arm": (2, 0, 0)}
