"""Compile and run the filter on an emulated 64-bit ARM, and compare it with this machine.

Needs Debian with `qemu-user-static`. The filter is compiled on a Raspberry Pi 4's processor and run
on a Pi 3's, by a user who has no cache, as a container image would be.
"""

import os
import shutil
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pymap3d
from build_messages import CHECKOUT
from check_install import LOGS
from stand_ins import run

WORK = CHECKOUT / "build" / "arm"
LIMIT_M = 1e-3


def unpack_python(root: Path) -> Path:
    """Debian's arm64 packages, by an apt whose state is apart from the system's."""
    apt = WORK / "apt"
    for folder in ("lists/partial", "archives/partial"):
        (apt / folder).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    options = ["APT::Architecture=arm64", "APT::Architectures::=arm64", f"Dir::Cache={apt}"]
    options += [f"Dir::State={apt}", f"Dir::State::status={apt / 'status'}"]
    command = ["apt-get", "-qq", *(f"-o{option}" for option in options)]
    run(*command, "update")
    run(*command, "install", "--download-only", "--no-install-recommends", "python3", "libstdc++6")
    for package in apt.glob("archives/*.deb"):
        run("dpkg-deb", "--extract", package, root)
    return (root / "usr/bin/python3").resolve()


def install_wheels(site: Path, python_version: str) -> None:
    platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "2014")]
    options = ["--target", site, "--python-version", python_version, "--only-binary=:all:"]
    same = [f"{name}=={version(name)}" for name in ("numba", "numpy", "scipy")]
    run(sys.executable, "-m", "pip", "install", "--quiet", *options, *platforms, *same, CHECKOUT)


def positions_m(folder: Path) -> np.ndarray:
    table = np.genfromtxt(folder / "solution.csv", delimiter=",", names=True)
    return np.column_stack(pymap3d.geodetic2ecef(table["lat"], table["lon"], table["height"]))


def main() -> int:
    shutil.rmtree(WORK, ignore_errors=True)
    python = unpack_python(WORK / "root")
    install_wheels(WORK / "site", python.name.removeprefix("python"))

    def on_arm(cpu: str, *words: object) -> None:
        emulator = ["qemu-aarch64-static", "-cpu", cpu, "-L", WORK / "root", python]
        variables = {"PYTHONPATH": str(WORK / "site"), "NUMBA_CACHE_DIR": str(WORK / cpu)}
        command = map(str, [*emulator, "-m", "navigation_ekf", *words])
        subprocess.run(list(command), env=os.environ | variables, cwd=WORK, check=True)

    # This machine goes first, since the checkout may change during the long compilation.
    for log in LOGS:
        words = "replay", log, "--no-report", "--out", WORK / "here" / log.name
        run(sys.executable, "-m", "navigation_ekf", *words)
    start_s = time.monotonic()
    on_arm("cortex-a72", "compile", "--portable")
    print(f"compiled on ARM in {(time.monotonic() - start_s) / 60:.0f} min")
    agree = True
    for log in LOGS:
        on_arm("cortex-a53", "replay", log, "--no-report", "--out", WORK / "arm" / log.name)
        here, arm = (positions_m(WORK / side / log.name) for side in ("here", "arm"))
        apart_m = np.linalg.norm(here - arm, axis=1).max()
        print(f"{log.name}: {len(arm)} positions, at most {1e3 * apart_m:.1f} mm apart")
        agree &= bool(apart_m <= LIMIT_M)
    if list(WORK.glob("cortex-a53/*/*")):
        sys.exit("the second processor compiled again")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
