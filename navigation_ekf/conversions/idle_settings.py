"""Which of the settings that a user gave have no effect on this input, and why."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from navigation_ekf.conversions.sensors import SENSOR_OF_AID, SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.results import Status
from navigation_ekf.core.samples import Samples
from navigation_ekf.core.settings.published_frames import FRAME_PARAMETERS

# The settings that stand in for a missing sigma: the sensor, and its number of measured values.
_FALLBACKS = {
    "gnss.position_sigma": ("fix", 3),
    "gnss.velocity_sigma": ("velocity", 3),
    "heading.sigma": ("heading", 1),
    "wheel.sigma": ("wheel", 1),
    "twist.sigma": ("twist", 3),
}
_OF_MESSAGES = ("gnss.velocity_axes", "gnss.geoid_height", "heading.convention")
_OF_PUBLISHING = {p.name: p.default for p in FRAME_PARAMETERS if p.name != "base_frame"}
_OF_THE_BAG = ("map_frame", "odom_frame", "publish_tf", "publish_odom_tf", "two_d_mode")


class Input(NamedTuple):
    """What the filter was given. Sensors have the names of `SENSORS`."""

    sensors: Collection[str]
    without_sigma: Collection[str]
    """Those of which a sample came without its sigma."""
    is_messages: bool = True
    published: Collection[str] = tuple(_OF_PUBLISHING)
    """Those settings of the node's outputs that are followed."""

    @classmethod
    def of_status(cls, status: Status) -> "Input":
        """For a filter that has run long enough to have heard from each of its sensors."""
        heard = [aid for aid, own in status.aids.items() if np.isfinite(own.last_sample_t)]
        sensors = {SENSOR_OF_AID[aid].name for aid in heard if aid in SENSOR_OF_AID}
        return cls(sensors, sensors if status.defaulted_sigmas else ())

    @classmethod
    def of_samples(cls, samples: Samples, *, is_messages: bool, writes_bag: bool) -> "Input":
        kinds = np.unique(samples.table[:, 0])
        without_sigma = []
        for sensor, count in _FALLBACKS.values():
            rows = samples.of(SENSORS[sensor].kind)
            values, sigmas = rows[:, 1 : 1 + count], rows[:, 1 + count : 1 + 2 * count]
            if (~np.isnan(values) & ~((sigmas > 0) & (sigmas < np.inf))).any():
                without_sigma.append(sensor)
        sensors = [name for name, sensor in SENSORS.items() if sensor.kind in kinds]
        return cls(sensors, without_sigma, is_messages, _OF_THE_BAG if writes_bag else ())


def idle_notes(given: Iterable[str], settings: Settings, source: Input) -> list[str]:
    """A sentence for each cause. `given` names the user's own among the settings in force."""
    by_cause = defaultdict(list)
    for name in given:
        if cause := _cause(name, settings, source):
            by_cause[cause].append(name)
    return [
        f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect: {cause}"
        for cause, names in by_cause.items()
    ]


def _cause(name: str, settings: Settings, source: Input) -> str:
    aids, group = set(settings["aids"]), name.partition(".")[0]
    group = "velocity" if name.startswith("gnss.velocity_") else "mag" if name == "date" else group
    if (sensor := SENSORS.get(group)) and sensor.aids:
        if aids.isdisjoint((*sensor.aids, *sensor.helps)):
            return f"aids does not include {sensor.aids[0]}"
        if group not in source.sensors:
            return f"there is no {sensor.title} data"
    if group == "gravity" and aids.isdisjoint(("gravity", "euler")):
        return "aids includes neither gravity nor euler"

    ignores_sigmas = settings["gnss.covariance"] == "ignore"
    if name == "gnss.sigma_scale" and ignores_sigmas:
        return "gnss.covariance is ignore"
    if name in _FALLBACKS and _FALLBACKS[name][0] not in source.without_sigma:
        if group in ("wheel", "twist", "heading"):
            return f"each sample of the {SENSORS[group].title} has a sigma of its own"
        if not ignores_sigmas:
            return "the receiver reports its own sigmas; gnss.covariance: ignore overrides them"
    if name == "date" and settings["mag.field"] is not None:
        return "mag.field is given"

    is_convention = name in _OF_MESSAGES or (name, settings[name]) == ("gnss.covariance", "error95")
    if is_convention and not source.is_messages:
        return "this log is not made of ROS messages"
    is_changed = _OF_PUBLISHING.get(name, settings[name]) != settings[name]
    if is_changed and name not in source.published:
        return "that is for the node's topics" + ", and --export bag" * (name in _OF_THE_BAG)
    return ""
