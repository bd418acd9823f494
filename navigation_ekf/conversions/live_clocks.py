"""Putting the topics onto the IMU's clock as their messages arrive."""

from collections import deque
from collections.abc import Mapping, Sequence
from math import inf, nan
from typing import Any

import numpy as np

from navigation_ekf.conversions import clock, motion_match
from navigation_ekf.conversions.conventions import clock_choice
from navigation_ekf.conversions.declaration import Sensor
from navigation_ekf.core.samples import ImuSample, Kind, PositionSample, Sample

_MESSAGES_KEPT = 512
_WINDOWS, _FIXES_KEPT, _IMU_KEPT_S = 4, 400, 130.0
_IMU_SAMPLES_WAITING = 4096
_JUDGED_EVERY_S = 1.0
_STANDING_M_S = 0.5


class _Stream:
    """The latest stamps of a topic with their times of arrival, and the steps of its clock."""

    def __init__(self, length: int) -> None:
        self.stamps: deque[float] = deque(maxlen=length)
        self.arrivals: deque[float] = deque(maxlen=length)
        self.stepped_s = 0.0

    def add(self, stamp: float, arrival: float) -> None:
        may_have_stepped = self.stamps and abs(stamp - self.stamps[-1]) > clock.LEAST_STEP_S
        self.stamps.append(stamp)
        self.arrivals.append(arrival)
        if may_have_stepped:
            latest = slice(-clock.STEP_HISTORY, None)
            self.stepped_s += clock.clock_step_s([*self.stamps][latest], [*self.arrivals][latest])


class LiveClocks:
    """The IMU's clock, and the motion by which the receiver's is judged.

    Times of arrival may be on any one clock, in any unit and at any speed.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.imu = _Stream(_MESSAGES_KEPT)
        self.receiver = clock.TopicClock("", settings["gnss.clock"], self._judge)
        self.fixes: deque[tuple[float, float, float]] = deque(maxlen=_FIXES_KEPT)
        self.settings = settings
        self._waiting: deque[ImuSample] = deque(maxlen=_IMU_SAMPLES_WAITING)
        self._blocks = np.empty((0, 7))
        self._verdict, self._judged = clock.Verdict(), (nan, -inf)

    def add_imu(self, sample: ImuSample, arrival: float) -> None:
        self.imu.add(sample.t, arrival)
        self._waiting.append(sample)

    def at(self, arrival: float) -> float:
        """The IMU's time. NaN where its messages have a gap; after the newest, that one's stamp."""
        after = None
        for earlier, stamp in zip(
            reversed(self.imu.arrivals), reversed(self.imu.stamps), strict=True
        ):
            if earlier <= arrival:
                if after is None:
                    return stamp
                step_s = after[1] - stamp
                share = (arrival - earlier) / (after[0] - earlier)
                return stamp + share * step_s if abs(step_s) < clock.LONGEST_IMU_GAP_S else nan
            after = earlier, stamp
        return nan

    def _judge(self, since_t: float, old_s: float, suggested_s: float) -> clock.Verdict:
        now_t, (judged_since_t, judged_t) = self.imu.stamps[-1], self._judged
        if since_t != judged_since_t:
            self._blocks = self._blocks[:0]
        elif abs(now_t - judged_t) < _JUDGED_EVERY_S:
            return self._verdict
        rows = np.reshape([(t, *gyro, *accel) for t, gyro, accel in self._waiting], (-1, 7))
        self._waiting.clear()
        blocks = np.vstack([self._blocks, motion_match.imu_blocks(rows)])
        blocks = blocks[np.unique(blocks[:, 0], return_index=True)[1]]
        self._blocks = blocks[abs(now_t - blocks[:, 0]) < _IMU_KEPT_S]
        fixes = np.reshape(self.fixes, (-1, 3))
        track = motion_match.track_of_fixes(fixes[fixes[:, 0] >= since_t])
        # Only where the IMU has come as far by both offsets.
        windows = motion_match.liveliest(
            track[track[:, 0] + max(old_s, suggested_s) < now_t - clock.LONGEST_IMU_GAP_S], _WINDOWS
        )
        match = motion_match.MotionMatch(self._blocks, self.settings)
        self._verdict = clock.Verdict(match.evidence(windows, old_s, suggested_s), _stands(track))
        self._judged = since_t, now_t
        return self._verdict


class LiveTopic:
    """Maps the stamps of one topic, which carries these sensors."""

    def __init__(self, topic: str, sensors: Sequence[Sensor], clocks: LiveClocks) -> None:
        self._clocks, self._stream = clocks, _Stream(clock.STEP_HISTORY)
        self._has_stamps = self._stamped_on_arrival = False
        self._observed_t = -inf
        if any(sensor.kind == Kind.POSITION for sensor in sensors):
            self._clock = clocks.receiver
            self._clock.topic = topic
        else:
            choice = clock_choice(sensors, clocks.settings)
            self._clock = clock.TopicClock(topic, choice, receiver=clocks.receiver)

    def mapped(self, samples: Sequence[Sample], arrival: float) -> list[Sample]:
        """The samples of one message, on the IMU's clock."""
        stamp, now_t = samples[0].t, self._clocks.at(arrival)
        self._stamped_on_arrival = stamp == 0 and not self._has_stamps
        if self._stamped_on_arrival:
            return [sample._replace(t=now_t) for sample in samples]
        self._has_stamps = True
        self._stream.add(stamp, arrival)
        if self._clock.choice != "shared" and abs(now_t - self._observed_t) >= clock.SPACING_S:
            self._observed_t = now_t
            self._clocks.fixes.extend(s[:3] for s in samples if isinstance(s, PositionSample))
            stepped_s = self._clocks.imu.stepped_s - self._stream.stepped_s
            self._clock.observe(clock.Seen(stamp, now_t - stamp, stepped_s))
        if offset_s := self._clock.offset_s:
            return [sample._replace(t=sample.t + offset_s) for sample in samples]
        return list(samples)

    def warning(self) -> str:
        if self._stamped_on_arrival:
            return f"{self._clock.topic} has no stamps, so its times of arrival stand in"
        return self._clock.warning()


def _stands(track: np.ndarray) -> bool:
    recent = track[track[:, 0] > track[-1, 0] - motion_match.WINDOW_S] if len(track) else track
    if len(recent) < 2:
        return False
    span_s, *moved_m = recent[-1] - recent[0]
    return bool(np.hypot(*moved_m) < _STANDING_M_S * span_s)
