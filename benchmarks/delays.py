"""The GNSS delays that `check` finds in the real recordings, against those that they list.

The filter has no part in finding them, so it gives a third opinion: the delays at which it ends
when it starts from the listed ones and is free to move them.
"""

import argparse
import logging
from pathlib import Path

from navigation_ekf.analysis.check import check_installation
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.recordings import read_recording


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[2] / "shared/data/recordings"
    parser.add_argument("recordings", nargs="?", type=Path, default=default)
    abouts = sorted(parser.parse_args().recordings.glob("*/about.yaml"))
    if not abouts:
        print("no recordings; give the folder that holds them")
        return
    logging.disable(logging.WARNING)
    print(f"{'recording':<19}{'delay (ms)':<22}{'check':>10}{'listed':>8}{'filter':>8}")
    for about in abouts:
        recording = read_recording(about.parent)
        found = {f.check: f.measured for f in check_installation(recording.samples)}
        navigator = Navigator(recording.settings.updated({"gnss.delay_sigma": 0.1}))
        navigator.run(recording.samples)
        for name in ("gnss.position_delay", "gnss.velocity_delay"):
            fit, ours = found[name], "undecided"
            if "delay_s" in fit:
                ours = f"{fit['delay_s'] * 1e3:.0f} ± {fit['sigma_s'] * 1e3:.0f}"
            listed_s, learned_s = (
                recording.settings[name],
                navigator.status().learned[name].value[0],
            )
            print(
                f"{about.parent.name:<19}{name:<22}{ours:>10}{listed_s * 1e3:8.0f}"
                f"{learned_s * 1e3:8.0f}"
            )


if __name__ == "__main__":
    main()
