"""How far do the filter's constants flatter it on the eight recordings?

Each constant is tried at half and at twice its value. For each recording, the values that do best
on the other seven are put together, and scored on the one left out. A change is worth keeping only
if it helps there. Every trial compiles the filter anew, so all of this takes half an hour on two
cores; name constants to try only those.
"""

import argparse
import importlib
import logging
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from core.scorer import BEST_PEER_M, SHARED, geometric_mean, score

CONSTANTS = (
    "noise.process._GYRO_SHARE",
    "noise.process._ACCEL_SHARE",
    "ekf.priors._SHORT_GYRO",
    "ekf.priors._SHORT_ACCEL",
    "ekf.priors._WIND_WALK_M_S",
    "ekf.priors._UNMEASURED_SIGMA_M",
    "aids.velocity._LASTING_SHARE",
    "aids.velocity._SMOOTHING_S",
    "aids.position._LASTS_S",
)
FACTORS = (0.5, 2.0)


def ratios_with(factors):
    """Each recording's drift over its best peer's. This needs a process that has not compiled."""
    logging.disable(logging.WARNING)
    for constant, factor in factors:
        module_name, _, name = constant.rpartition(".")
        module = importlib.import_module(f"navigation_ekf.core.{module_name}")
        setattr(module, name, getattr(module, name) * factor)
    return {name: score(name)["drift_rms"] / peer_m for name, peer_m in BEST_PEER_M.items()}


def run_all(trials):
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=1) as pool:
        for factors, ratios in zip(trials, pool.imap(ratios_with, trials), strict=True):
            label = ", ".join(f"{constant} × {factor:g}" for constant, factor in factors)
            figures = (f"{r:.3f}" for r in (geometric_mean(ratios.values()), *ratios.values()))
            print(*figures, label or "as shipped", flush=True)
            yield factors, ratios


def best_without(left_out, constants, found):
    def cost(factors):
        return geometric_mean(r for name, r in found[factors].items() if name != left_out)

    choices = (min((), *(((c, factor),) for factor in FACTORS), key=cost) for c in constants)
    return sum(choices, ())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*", default=CONSTANTS, help="below navigation_ekf.core")
    constants = parser.parse_args().constants
    if not SHARED.is_dir():
        print(f"no recordings in {SHARED}")
        return
    print("mean", *BEST_PEER_M)
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        found = dict(run_all([(), *(((c, factor),) for c in constants for factor in FACTORS)]))
        chosen = {name: best_without(name, constants, found) for name in BEST_PEER_M}
        found |= dict(run_all(sorted(set(chosen.values()) - set(found))))
    left_out = {name: found[factors][name] for name, factors in chosen.items()}
    print(f"\n{'drift (m)':20} shipped left out")
    for name, peer_m in BEST_PEER_M.items():
        print(f"{name:20}{found[()][name] * peer_m:8.2f}{left_out[name] * peer_m:9.2f}")
    means = geometric_mean(found[()].values()), geometric_mean(left_out.values())
    print(f"{'over the best peer':20}{means[0]:8.2f}{means[1]:9.2f}")


if __name__ == "__main__":
    main()
