"""24 simulated hours through one Navigator: its memory, its covariance and its sigmas.

A car drives on and on, with all sensors, late fixes and a minute without GNSS in each hour. Other
vehicles stay in one place for as long, where most states stay unobservable. Ends with status 1 if a
limit is broken, or the filter warns of anything but those outages.
"""

import argparse
import ctypes
import logging.handlers
import re
import sys

import numpy as np
import psutil

from navigation_ekf import Navigator
from navigation_ekf.sim import Gnss, Imu, Simulator, Wheel

CHUNK_S, HOUR_S = 300, 3600
MAX_GROWTH_MB = 5.0
MAX_RMS_SIGMAS, MAX_SIGMAS = 1.5, 6.0
# The simulated hover is so smooth that it would pass for standstill.
CASES = {
    "driving": ("car", {"wheel": Wheel()}, {}),
    "standing": ("rest", {}, {}),
    "standing with no magnetometer": ("rest", {"mag": None}, {}),
    "hovering with no magnetometer": ("hover", {"mag": None}, {"aids": ["position", "velocity"]}),
}
QUANTITIES = (
    "position_ned_m",
    "velocity_ned_m_s",
    "attitude_ned_rad",
    "accel_bias_frd_m_s2",
    "gyro_bias_frd_rad_s",
)


def in_sigmas(run, estimates):
    """Shape (times, quantities, axes)."""
    errors = run.errors(estimates)
    # An unknown heading is no small angle, so it would show about the level axes too.
    unknown = estimates.sigma_attitude_ned_rad[:, 2] > 1
    errors.attitude_ned_rad[unknown, :2] = errors.tilt_rad[unknown, None] / np.sqrt(2)
    return np.stack([getattr(errors, q) / estimates[f"sigma_{q}"] for q in QUANTITIES], axis=1)


def least_eigenvalue(navigator):
    """Of P as a correlation matrix, over the states in use; NaN if it is not symmetric."""
    e = navigator._memory.primary.on.ekf
    covariance = e.P[: e.states, : e.states]
    used = np.flatnonzero(covariance.diagonal())
    sigma = np.sqrt(covariance.diagonal()[used])
    correlation = covariance[np.ix_(used, used)] / np.outer(sigma, sigma)
    symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=1e-12)
    return np.linalg.eigvalsh(correlation)[0] if symmetric else np.nan


def memory_in_use_mb():
    """The allocator keeps tens of megabytes of the simulator's freed arrays, unless told not to."""
    ctypes.CDLL(None).malloc_trim(0)
    return psutil.Process().memory_info().rss / 1e6


def endure(simulator, settings, hours):
    """Print a line every few hours, and return the limits that were broken."""
    navigator, memory_mb, failures = Navigator(simulator.settings.updated(settings)), [], []
    print(f"{'hour':>4}{'MB':>7}{'least eigenvalue':>18}{'worst σ':>9}  RMS σ of p, v, φ, b_a, b_g")
    for hour in range(1, hours + 1):
        scaled, eigenvalues = [], []
        for _ in range(HOUR_S // CHUNK_S):
            run = simulator.advance(CHUNK_S)
            scaled.append(in_sigmas(run, navigator.run(run.samples).estimates[::200]))
            eigenvalues.append(least_eigenvalue(navigator))
        scaled, least = np.concatenate(scaled), np.min(eigenvalues)
        rms, worst = np.sqrt(np.mean(scaled**2, axis=(0, 2))), np.abs(scaled).max()
        memory_mb.append(memory_in_use_mb())
        if hour in (1, hours) or hour % 4 == 0:
            print(
                f"{hour:4}{memory_mb[-1]:7.1f}{least:18.1e}{worst:9.1f} ", rms.round(2), flush=True
            )
        if not least > 0:
            failures.append(f"hour {hour}: P is not symmetric and positive")
        if not (rms.max() < MAX_RMS_SIGMAS and worst < MAX_SIGMAS):
            failures.append(f"hour {hour}: errors of {rms.max():.1f} σ RMS, {worst:.1f} σ at worst")
    if memory_mb[-1] - max(memory_mb[:2]) > MAX_GROWTH_MB:
        failures.append("the memory grew")
    if navigator.status().restarts:
        failures.append("the filter restarted")
    return failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    said = logging.handlers.BufferingHandler(sys.maxsize)
    logging.getLogger("navigation_ekf").addHandler(said)
    outages_s = tuple((HOUR_S * h + 1800, HOUR_S * h + 1860) for h in range(hours))
    gnss = Gnss(lever_arm_frd_m=(0.5, 0, -1), latency_s=0.1, outages_s=outages_s)
    shared = {"imu": Imu(rate_hz=200), "gnss": gnss, "first_stamp_s": 1.75e9}
    failures = []
    for name, (scenario, sensors, settings) in CASES.items():
        print(name)
        simulator = Simulator(scenario, **shared, **sensors)
        failures += [f"{name}, {x}" for x in endure(simulator, settings, hours)]
    alarms = {record.getMessage() for record in said.buffer}
    failures += [f"false alarm: {x}" for x in alarms if not re.search("dead reckoning|compil", x)]
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
