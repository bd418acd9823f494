"""Run the emulators as a process, until a signal or the end of `--duration`."""

import argparse
import contextlib
import signal
import sys
import time
from pathlib import Path

from navigation_ekf.errors import NavigationError
from navigation_ekf.sim.emulators.options import CHOICES, Options
from navigation_ekf.sim.emulators.rig import Rig

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_LINGER_S = 2.0
"""Drivers that get the same signal are to end first, rather than see their devices vanish."""


def main() -> int:
    """Returns the exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m navigation_ekf.sim.emulators",
        description="Emulate an IMU, a base and a rover on pseudo-terminals.",
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("folder", type=Path, help="gets links to the ports, and drivers.yaml")
    parser.add_argument("--scenario", help=f"default: {Options.scenario}")
    for name in ("protocol", "corrections", "generation"):
        parser.add_argument(f"--{name}", choices=CHOICES[name], help=f"default: {CHOICES[name][0]}")
    parser.add_argument("--heading", action="store_true", help="give the rover a second antenna")
    parser.add_argument("--imu-rate", dest="imu_rate_hz", type=float, metavar="HZ")
    parser.add_argument("--duration", type=float, metavar="SECONDS")
    given = vars(parser.parse_args())
    folder, duration_s = given.pop("folder"), given.pop("duration", None)
    if duration_s is not None and not 0 < duration_s < 1e9:
        parser.error("--duration must be above zero")
    for number in _SIGNALS:
        signal.signal(number, _interrupt_once)
    try:
        with contextlib.suppress(KeyboardInterrupt), Rig(folder, Options(**given)) as rig:
            try:
                # simulation.launch.py waits for these words.
                print(f"the devices are ready: {folder / 'drivers.yaml'}", flush=True)
                rig.wait(duration_s)
            except KeyboardInterrupt:
                time.sleep(_LINGER_S)
    except NavigationError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


def _interrupt_once(*_: object) -> None:
    """Ctrl-C under `ros2 launch` arrives twice: from the terminal, and from launch."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


if __name__ == "__main__":
    sys.exit(main())
