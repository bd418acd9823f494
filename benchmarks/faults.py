"""The sweep of `test/core/sweep.py`: each sensor with each fault, on eight vehicles."""

import argparse
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from core.sweep import FAULTS, RIGHT, SENSORS, WIDE, WRONG, cases, trial


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed, all_cases = parser.parse_args().seed, list(cases())
    with ProcessPoolExecutor() as pool:
        seeds = [seed] * len(all_cases)
        results = list(pool.map(trial, *zip(*all_cases, strict=True), seeds, chunksize=7))
    cells = defaultdict(Counter)
    for (vehicle, sensor, fault), result in zip(all_cases, results, strict=True):
        cells[sensor, fault][result.verdict] += 1
        if result.verdict == WRONG:
            worst, sigmas = (" ".join(f"{x:.1f}" for x in part) for part in result[1:3])
            print(f"{vehicle}, {sensor} {fault}: {worst}; sigmas {sigmas};", *result.warnings)
    print(f"\n| {RIGHT}/{WIDE}/{WRONG.lower()} |", " | ".join(FAULTS), "|")
    print("|---" * (1 + len(FAULTS)) + "|")
    for sensor in SENSORS:
        counts = (cells[sensor, fault] for fault in FAULTS)
        texts = (f"{c[RIGHT]}/{c[WIDE]}/{c[WRONG]}" if c else "" for c in counts)
        print(f"| {sensor} |", " | ".join(texts), "|")
    print(dict(Counter(result.verdict for result in results)))


if __name__ == "__main__":
    main()
