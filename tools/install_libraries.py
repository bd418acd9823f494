"""The last step of `colcon build`: fetch the libraries that the system lacks, and compile.

They go into the installed package's folder `_libraries`, which only that package puts on its path.
The system's NumPy is kept, since ROS's messages and the system's SciPy were built for it.
"""

import ast
import compileall
import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import venv
from collections.abc import Sequence
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
TESTED = PYPROJECT.parent / "requirements" / "tested.txt"
# A newer NumPy that someone installed with pip breaks these, and pip does not see it.
BUILT_FOR_NUMPY = {"scipy": "scipy.linalg", "matplotlib": "matplotlib.figure"}


def dependencies() -> list[str]:
    """Python 3.10 has no tomllib, and this list is a Python literal too."""
    found = re.search(r"^dependencies = (\[.*?^\])", PYPROJECT.read_text(), re.M | re.S)
    return ast.literal_eval(found[1])


def private_python(folder: Path) -> Path:
    """An environment that sees all that this Python sees, but in which pip can change nothing."""
    venv.create(folder, symlinks=True, with_pip=importlib.util.find_spec("pip") is None)
    site = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": str(folder)}))
    # Unlike --system-site-packages, this holds also when this Python is itself a virtual one.
    (site / "system.pth").write_text("".join(f"{path}\n" for path in sys.path[1:]))
    return folder / "bin" / "python"


def add_libraries(folder: Path, requirements: Sequence[str]) -> None:
    import numpy

    python = private_python(folder)
    pip = [python, "-m", "pip", "install", "--disable-pip-version-check", "--prefer-binary"]
    pip += ["--quiet", "--no-warn-conflicts", "--no-warn-script-location"]
    pip += ["--constraint", TESTED, f"numpy=={numpy.__version__}"]
    failure = (
        "pip could not fetch the libraries that the system lacks. The first build needs the "
        "network; --cmake-args -DNAVIGATION_EKF_PREPARE=OFF leaves them and the compiling to you"
    )
    run([*pip, *requirements], failure)
    for name, module in BUILT_FOR_NUMPY.items():
        probe = subprocess.run([python, "-c", f"import {module}"], capture_output=True)
        if name in map(_name, requirements) and probe.returncode:
            print(f"the system's {name} fails on import, so a private one is fetched", flush=True)
            run([*pip, "--upgrade", name], failure)


def run(command: Sequence[object], failure: str, cwd: Path | None = None) -> None:
    """colcon takes all on the error stream for a warning, and shows only that by default."""
    # A user's pip may be set to install somewhere else.
    variables = os.environ | {"PIP_USER": "0", "PYTHONUNBUFFERED": "1"}
    with subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=variables,
        cwd=cwd,
    ) as process:
        lines = []
        for line in process.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    if process.returncode:
        sys.exit(f"{''.join(lines[-10:])}navigation_ekf: {failure}")


def _name(requirement: str) -> str:
    return re.match(r"[\w.-]+", requirement)[0]


def main(package: Path) -> None:
    print("navigation_ekf: fetching the libraries that the system lacks", flush=True)
    add_libraries(package / "_libraries", dependencies())
    # Whoever runs the nodes may not be allowed to write the bytecode.
    compileall.compile_dir(package, quiet=2, rx=re.compile("/_libraries/"))
    command = [sys.executable, "-m", "navigation_ekf", "compile", "--portable"]
    run(command, "the filter could not be compiled", cwd=package.parent)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
