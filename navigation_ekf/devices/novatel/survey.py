"""Finding the position of a base antenna by averaging, and keeping it in a file."""

import datetime
import json
import math
import os
from collections import deque
from pathlib import Path

import numpy as np
import pymap3d

from navigation_ekf.core.samples import Array
from navigation_ekf.devices.novatel.solutions import Place, c_enu_ecef
from navigation_ekf.errors import InputError
from navigation_ekf.files import atomic_write

FILE_VERSION = 1
_MAX_FILE_BYTES = 65536
_MAX_FIX_INTERVAL_S = 1.5
_LEAST_MOVE_M = 0.5
BRIEF_FIXES = 10
"""Enough fixes to average out their white noise."""


class Survey:
    """The mean of a receiver's fixes.

    Their errors wander over many minutes, so the mean is credited with no more than the accuracy
    of one fix, or with their scatter if that is larger.
    """

    def __init__(self) -> None:
        self.fixes = 0
        self.duration_s = 0.0
        self._last_s = -math.inf
        self._first_ecef_m = np.zeros(3)
        self._c_enu_ecef = np.eye(3)
        self._sums = np.zeros((3, 3))
        self._latest: deque[Array] = deque(maxlen=BRIEF_FIXES)

    def add(self, time_s: float, place: Place) -> None:
        """Take a fix. Time without fixes does not count towards the duration."""
        if self.fixes == 0:
            self._first_ecef_m = place.ecef_m
            self._c_enu_ecef = c_enu_ecef(place.lat_deg, place.lon_deg)
        if 0 < time_s - self._last_s <= _MAX_FIX_INTERVAL_S:
            self.duration_s += time_s - self._last_s
        self._last_s = time_s
        self.fixes += 1
        offset_enu_m = self._c_enu_ecef @ (place.ecef_m - self._first_ecef_m)
        terms = np.array([offset_enu_m, offset_enu_m**2, np.diag(place.covariance_enu_m2)])
        self._sums += terms
        self._latest.append(terms)

    def strays(self) -> bool:
        """Whether the latest fixes are over three sigmas from the mean, level or in height."""
        if not self.fixes:
            return False
        mean, latest = self._sums / self.fixes, np.mean(self._latest, axis=0)
        limits_m2 = 9 * np.maximum(mean[2], latest[2]) + _LEAST_MOVE_M**2
        east_m2, north_m2, up_m2 = (latest[0] - mean[0]) ** 2 - limits_m2
        return bool(east_m2 + north_m2 > 0 or up_m2 > 0)

    def result(self) -> Place:
        """The mean so far. Needs one fix."""
        mean_m, mean_square_m2, reported_m2 = self._sums / self.fixes
        ecef_m = self._first_ecef_m + mean_m @ self._c_enu_ecef
        lat_deg, lon_deg, height_m = map(float, pymap3d.ecef2geodetic(*ecef_m))
        variances_m2 = np.maximum(reported_m2, mean_square_m2 - mean_m**2)
        return Place(lat_deg, lon_deg, height_m, np.diag(variances_m2))


def distance_m(first: Place, second: Place) -> float:
    """The straight line between two places."""
    return float(np.linalg.norm(first.ecef_m - second.ecef_m))


def widened(place: Place, measured: Place) -> Place:
    """The place, with no sigma smaller than its distance from the measured one on that axis."""
    offset_enu_m = c_enu_ecef(place.lat_deg, place.lon_deg) @ (measured.ecef_m - place.ecef_m)
    variances_m2 = np.maximum(np.diag(place.covariance_enu_m2), offset_enu_m**2)
    return place._replace(covariance_enu_m2=np.diag(variances_m2))


def position_path(setting: str) -> Path:
    """The file that the parameter `position_file` stands for."""
    ros_home = os.environ.get("ROS_HOME") or "~/.ros"
    # Unlike Path.expanduser, this does not raise for a user with no home.
    name = os.path.expanduser(setting or f"{ros_home}/navigation_ekf/base_position.json")  # noqa: PTH111
    return Path(name).absolute()


def save_position(path: Path, survey: Survey) -> None:
    """Write the result, and keep an earlier file beside it under a dated name; raises OSError."""
    now = datetime.datetime.now(datetime.timezone.utc)
    if path.is_file():
        with atomic_write(path.with_stem(f"{path.stem}.until-{now:%Y%m%dT%H%M%SZ}"), "wb") as file:
            file.write(path.read_bytes())
    place = survey.result()
    content = {
        "version": FILE_VERSION,
        "latitude_deg": place.lat_deg,
        "longitude_deg": place.lon_deg,
        "ellipsoidal_height_m": place.height_m,
        "sigma_east_north_up_m": np.sqrt(np.diag(place.covariance_enu_m2)).tolist(),
        "survey_duration_s": round(survey.duration_s, 1),
        "surveyed_at": now.isoformat(timespec="seconds"),
    }
    with atomic_write(path) as file:
        file.write(json.dumps(content, indent=2) + "\n")


def load_position(path: Path) -> Place | None:
    """The saved position, or None if there is no file.

    A file that cannot be understood is an error: a new survey would overwrite it, and move every
    position that the rover gives. Keys that are not known are ignored.
    """
    try:
        with path.open("rb") as file:
            return _parsed(file.read(_MAX_FILE_BYTES))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path}: cannot read the base position: {error.strerror}") from None
    except KeyError as error:
        cause = f"{error} is missing"
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        cause = str(error)
    raise InputError(f"{path}: not a usable base position ({cause}); delete it to survey again")


def _parsed(text: bytes) -> Place:
    content = json.loads(text)
    if not isinstance(content, dict):
        raise ValueError("expected a JSON object")
    if content["version"] != FILE_VERSION:
        raise ValueError(f"version {content['version']!r:.20}; this release reads {FILE_VERSION}")
    keys = ("latitude_deg", "longitude_deg", "ellipsoidal_height_m")
    lat_deg, lon_deg, height_m = (float(content[key]) for key in keys)
    east_m, north_m, up_m = sigmas_m = [float(s) for s in content["sigma_east_north_up_m"]]
    on_earth = abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and abs(height_m) <= 1e5
    if not (on_earth and all(0 <= sigma_m <= 1e6 for sigma_m in sigmas_m)):
        raise ValueError("a value is out of range")
    return Place(lat_deg, lon_deg, height_m, np.diag([east_m**2, north_m**2, up_m**2]))
