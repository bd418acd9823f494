"""Rates, gaps and clocks."""

from collections.abc import Iterable, Iterator

import numpy as np

from navigation_ekf.analysis.check.findings import Finding, Level
from navigation_ekf.analysis.check.log import (
    Log,
    burst_share,
    jumps,
    period_s,
    strays,
    usable,
)
from navigation_ekf.conversions.clock_offset import Offset
from navigation_ekf.conversions.declaration import Sensor
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array, Kind, Samples

_FIRST_SAMPLE_S, _LAST_SAMPLE_S = 45.0, 5.0  # sensors do not start and stop together
_LARGEST_DELAY_S = 1.0


def check_stamps(samples: Samples) -> Iterator[Finding]:
    """What is wrong with the samples as they were recorded, before `Log` tidies them."""
    fix_t = np.empty(0)
    for sensor in SENSORS.values():
        if len(rows := samples.of(sensor.kind)):
            good = usable(rows, sensor.kind)
            yield from _values(sensor, rows, good)
            t = rows[good, 0]
            del rows  # the IMU's are the bulk of a long log
            fix_t = t if sensor.kind == Kind.POSITION else fix_t
            if not _repeats_the_fixes(sensor, t, fix_t):
                yield from _clock(sensor, t)


def check_coverage(log: Log, earlier: Iterable[Finding]) -> Iterator[Finding]:
    """Rates and gaps; a sensor passes if it has no problem here nor among the `earlier` ones."""
    troubled = {finding.check.partition(".")[0] for finding in earlier}
    for sensor in SENSORS.values():
        t = log.stamps(sensor.kind)
        if len(t) < 2 or _repeats_the_fixes(sensor, t, log.stamps(Kind.POSITION)):
            continue
        rate_hz = 1 / period_s(t)
        problems = [*_rate(sensor, rate_hz), *_gaps(sensor, t, log.imu[[0, -1], 0])]
        yield from problems
        if not problems and _key(sensor) not in troubled:
            yield Finding(
                f"{_key(sensor)}.timing",
                Level.PASSED,
                f"{_name(sensor)}: {rate_hz:.3g} Hz, with no gaps",
                f"{len(t)} samples in {t[-1] - t[0]:.1f} s; the longest interval is "
                f"{np.diff(t).max() * 1e3:.0f} ms.",
                measured={"rate_hz": rate_hz},
            )


def check_clock_offset(
    offset: Offset | None, settings: Settings, level: Level
) -> Iterator[Finding]:
    """What replay's search of the motion has found, unless a delay setting can take it up."""
    if offset and abs(settings["gnss.position_delay"] - offset.seconds) > _LARGEST_DELAY_S:
        evidence = "The motion shows it, and replay applies it."
        if not offset.is_shown:
            evidence = "Both ends of the log suggest it; the motion cannot tell."
        yield Finding(
            "gnss.clock_offset",
            level if offset.is_shown else Level.WARNING,
            str(offset),
            f"{evidence} Stamp both from one clock. GPS time runs 18 s ahead of UTC, and TAI 37 s.",
            measured={"offset_s": -offset.seconds},
        )


def _key(sensor: Sensor) -> str:
    return "gnss" if sensor.name == "fix" else sensor.name


def _name(sensor: Sensor) -> str:
    return "GNSS" if sensor.name == "fix" else sensor.title[0].upper() + sensor.title[1:]


def _repeats_the_fixes(sensor: Sensor, t: Array, fix_t: Array) -> bool:
    """Whether all that there is to say of these stamps is said of the fixes'."""
    return sensor.kind == Kind.VELOCITY and np.array_equal(t, fix_t)


def _values(sensor: Sensor, rows: Array, good: np.ndarray) -> Iterator[Finding]:
    # GNSS that has no solution says so in this way, which `_gaps` reports as a gap.
    expected = sensor.kind in (Kind.POSITION, Kind.VELOCITY, Kind.HEADING) and good.any()
    if not good.all() and not expected:
        yield Finding(
            f"{_key(sensor)}.values",
            Level.WARNING if good.any() else Level.FAULT,
            f"{_name(sensor)}: {np.count_nonzero(~good)} of {len(rows)} samples are unusable",
            "They hold no measurement, or a value that is not a number or out of all range. The "
            "filter drops them.",
        )
    if sensor.kind == Kind.IMU and len(rows) > 20:
        repeated = float(np.mean((rows[1:, 1:] == rows[:-1, 1:]).all(axis=1)))
        changing = np.mean((rows[10:, 1:] != rows[:-10, 1:]).any(axis=1))
        if repeated > 0.25 and changing > 0.99:
            yield Finding(
                "imu.repeats",
                Level.WARNING,
                f"IMU: {repeated:.0%} of the samples repeat the one before",
                "All six values are equal, so the driver publishes faster than the sensor "
                "measures. Publish each measurement once.",
            )


def _clock(sensor: Sensor, t: Array) -> Iterator[Finding]:
    stray = strays(t)
    t = t[~stray]
    steps = np.diff(t)
    jumped = np.flatnonzero(jumps(t))
    key = f"{_key(sensor)}.clock"
    if len(t) > 10 and np.mean(steps == 0) > 0.9:
        yield Finding(
            key,
            Level.FAULT,
            f"{_name(sensor)}: the stamps stand still",
            f"{np.count_nonzero(steps == 0)} of {len(t)} samples have the stamp of the one "
            f"before; the first is {t[0]:.3f}. The driver must give each sample its own time.",
        )
        return
    if len(jumped):
        yield Finding(
            key,
            Level.WARNING,
            f"{_name(sensor)}: the clock jumps {_times(len(jumped))}",
            f"First by {steps[jumped[0]]:+.1f} s, at the stamp {t[jumped[0]]:.2f}. The filter "
            "starts again at a jump of the IMU's clock; the other checks read the longest part "
            "between two jumps. Let the clock settle before the drivers start.",
        )
    late = np.count_nonzero((steps < 0) & ~jumps(t)) + np.count_nonzero(stray)
    if late:
        yield Finding(
            f"{_key(sensor)}.order",
            Level.WARNING,
            f"{_name(sensor)}: stamps are out of order {_times(int(late))}",
            f"Of {len(stray)} stamps, {np.count_nonzero(stray)} lie far from their neighbours and "
            f"{late - np.count_nonzero(stray)} step back a little. Look for a second publisher on "
            "the topic, or a clock that is being adjusted.",
        )
    if (share := burst_share(t)) > 0.05:
        yield Finding(
            f"{_key(sensor)}.bursts",
            Level.WARNING,
            f"{_name(sensor)}: samples are stamped in bursts",
            f"{share:.0%} follow the one before within a quarter of the usual "
            f"{period_s(t) * 1e3:.3g} ms, and {np.mean(steps == 0):.0%} have its very stamp. They "
            "are probably stamped on arrival: use the device's own time, or shorten the USB "
            "adapter's latency timer.",
            measured={"share": share},
        )


def _rate(sensor: Sensor, rate_hz: float) -> Iterator[Finding]:
    if rate_hz < sensor.least_rate_hz:
        advice = "50 Hz or more" if sensor.kind == Kind.IMU else "5 Hz or more"
        yield Finding(
            f"{_key(sensor)}.rate",
            Level.WARNING,
            f"{_name(sensor)}: only {rate_hz:.3g} Hz",
            f"The usual interval is {1e3 / rate_hz:.0f} ms, and what the vehicle does in between "
            f"is lost. Set the device to {advice}.",
            measured={"rate_hz": rate_hz},
        )


def _gaps(sensor: Sensor, t: Array, imu_span: Array) -> Iterator[Finding]:
    start_t, end_t = imu_span
    if t[0] > end_t + _LARGEST_DELAY_S or t[-1] < start_t - _LARGEST_DELAY_S:
        yield Finding(
            f"{_key(sensor)}.clock_offset",
            Level.FAULT,
            f"{_name(sensor)}: not on the IMU's clock",
            f"Its stamps run from {t[0]:.1f} to {t[-1]:.1f}, and the IMU's from {start_t:.1f} to "
            f"{end_t:.1f}. Stamp all sensors from one clock.",
            measured={"offset_s": float(t[0] - start_t)},
        )
        return
    edges = np.r_[start_t, t[slice(*np.searchsorted(t, imu_span))], end_t]
    lengths_s, period = np.diff(edges), period_s(t)
    is_gap = lengths_s > max(sensor.longest_gap_s, 4.5 * period)
    if sensor.kind != Kind.IMU:
        is_gap[0] &= lengths_s[0] > _FIRST_SAMPLE_S
        is_gap[-1] &= lengths_s[-1] > _LAST_SAMPLE_S
    gaps = np.flatnonzero(is_gap)
    if len(gaps):
        longest = gaps[np.argmax(lengths_s[gaps])]
        yield Finding(
            f"{_key(sensor)}.gaps",
            Level.WARNING,
            f"{_name(sensor)}: {len(gaps)} gap{'s' * (len(gaps) > 1)}, "
            f"{lengths_s[gaps].sum():.2f} s in all",
            f"The longest lasts {lengths_s[longest]:.2f} s from {edges[longest] - start_t:.1f} s "
            f"into the log{' to its end' * bool(edges[longest + 1] == end_t)}. The usual rate is "
            f"{1 / period:.3g} Hz.",
            measured={"count": len(gaps), "longest_s": float(lengths_s[longest])},
        )


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
