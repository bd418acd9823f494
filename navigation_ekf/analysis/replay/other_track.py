"""Reading the track that `--compare` names: a topic of the log, a table, or a TUM file."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import Recording, read_recording
from navigation_ekf.recordings.recording import LEFT_OUT, Track
from navigation_ekf.recordings.tables.columns import to_radians
from navigation_ekf.recordings.tables.table import read_bare_table, read_table

_log = logging.getLogger(__name__)
_ROLL, _PITCH, _YAW = SENSORS["orientation"].table.columns
_VALUES = *SENSORS["fix"].table.columns[:3], _ROLL, _PITCH, _YAW._replace(aliases=("heading",))
_TIME = Column("t", "s", aliases=("time", "timestamp", "stamp"))
_ON_EARTH = _TIME, *(column._replace(required=False) for column in _VALUES)
_POSES = SENSORS["odometry"].table


def find_file(name: str, recording: Recording) -> Path | None:
    """The file of that name, here or among the log's tables."""
    return next((path for path in (Path(name), recording.path / name) if path.is_file()), None)


def truth_beside(recording: Recording) -> Track | None:
    """The places in a `truth.csv` among the log's tables."""
    if not (path := recording.path / "truth.csv").is_file():
        return None
    truth = read_file(path)
    return truth if truth.on_earth and len(truth.positions) else None


def read_file(path: Path) -> Track:
    """A table with the columns of `solution.csv` or `odometry.csv`, or a TUM file."""
    try:
        rows = to_radians(_logged(read_table, path, _ON_EARTH), _ON_EARTH)
        track = Track.of(path.name, rows[:, :4], rows[:, [0, 4, 5, 6]])
        if len(track.positions) or len(track.attitudes):
            return track
        causes = ["no row has lat and lon, or roll, pitch and yaw"]
    except InputError as error:
        causes = [str(error)]
    columns = _TIME, *_POSES.columns
    for read, form in (read_table, columns), (read_bare_table, len(columns)):
        try:
            return _of_poses(path.name, _POSES.to_samples(_logged(read, path, form)), Settings())
        except InputError as error:
            causes.append(str(error))
    as_places, _, as_poses = (cause.removeprefix(str(path)).lstrip(":, ") for cause in causes)
    raise InputError(
        f"--compare {path}: neither a table like solution.csv ({as_places}) nor one of poses, "
        f"t x y z qx qy qz qw ({as_poses})"
    )


def read_topic(topic: str, paths: list[Path], recording: Recording, settings: Settings) -> Track:
    """A topic of poses or of fixes. It is read as that sensor, and so put on the IMU's clock."""
    others = dict.fromkeys(SENSORS, LEFT_OUT) | {"imu": recording.sources["imu"]}
    frames = {"base_frame": settings["base_frame"]}
    causes = []
    for sensor in "odometry", "fix":
        try:
            found = read_recording(paths, topics=others | {sensor: topic}, settings=frames)
        except InputError as error:
            causes.append(str(error).rpartition(f"{topic}: ")[2])
            continue
        if sensor == "odometry":
            return _of_poses(topic, found.samples.of(Kind.ODOMETRY), found.settings)
        return Track.of(topic, found.samples.of(Kind.POSITION)[:, :4], np.empty((0, 4)))
    raise InputError(
        f"--compare {topic}: neither a file nor a topic of poses or fixes: {causes[0]}"
    )


def require_overlap(track: Track, recording: Recording) -> None:
    """Raise an InputError if the track has no stamp within the log's time."""
    table = recording.samples.table
    imu_t = table[table[:, 0] == Kind.IMU, 1]
    first_t, last_t = np.nanmin(imu_t), np.nanmax(imu_t)
    t = np.concatenate([track.positions[:, 0], track.attitudes[:, 0]])
    if not ((t >= first_t) & (t <= last_t)).any():
        own = f"its stamps run from {t.min():.3f} to {t.max():.3f} s" if len(t) else "it is empty"
        raise InputError(
            f"--compare {track.name}: {own}, and the IMU's from {first_t:.3f} to {last_t:.3f} s; "
            "both must be in seconds on one clock"
        )


def _logged(read: Callable[..., Array], path: Path, form: object) -> Array:
    rows = read(path, form, warnings := list[str]())
    for warning in warnings:
        _log.warning("%s", warning)
    return rows


def _of_poses(name: str, rows: Array, mounting: Settings) -> Track:
    """From rows like those of `OdometrySample`: the sensor's pose, with x to the east."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise InputError(f"{name}: no row is a whole pose")
    # Some publishers of a position leave the quaternion at zero.
    if has_attitude := bool(rows[:, 4:].any()):
        rows = rows[np.linalg.norm(rows[:, 4:], axis=1) > 0]
    else:
        rows[:, 4] = 1
    ned_own = Rotation.from_euler("z", np.pi / 2)
    body_sensor = Rotation.from_matrix(c_frd_from_urdf(mounting["odometry.rotation"]))
    ned_body = ned_own * Rotation.from_quat(rows[:, [5, 6, 7, 4]]) * body_sensor.inv()
    position_m = ned_own.apply(rows[:, 1:4]) - ned_body.apply(flip(mounting["odometry.position"]))
    attitudes = np.c_[rows[:, 0], ned_body.as_euler("xyz")] if has_attitude else np.empty((0, 4))
    return Track.of(name, np.c_[rows[:, 0], position_m], attitudes, on_earth=False)
