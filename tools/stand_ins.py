"""Stand-ins for the systems that robots run: a Python with a distribution's libraries, and ROS.

Ubuntu's Pythons come from conda-forge, and PyPI's builds stand for its packages. ROS is Jazzy's
wheels, used as /opt/ros is: from a folder of its own, through environment variables.
"""

import os
import subprocess
import sys
from pathlib import Path

from build_messages import CHECKOUT, TF2_MSGS, repair_include_paths, write_package

UBUNTU = {
    "22.04": (
        "3.10",
        "pip==22.0.2 setuptools==59.6.0 numpy==1.21.5 scipy==1.8.0 matplotlib==3.5.1 "
        "transforms3d==0.3.1 pymap3d==2.7.0 numba==0.55.1 pyserial==3.5 tqdm==4.57.0 PyYAML==6.0",
    ),
    "24.04": (
        "3.12",
        "pip==24.0 setuptools==68.1.2 numpy==1.26.4 scipy==1.11.4 matplotlib==3.7.3 "
        "transforms3d==0.4.1 pymap3d==3.0.1 coverage==7.4.4 pyserial==3.5 tqdm==4.66.2 "
        "PyYAML==6.0.1",
    ),
}
DEBIAN_PACKAGES = "dev matplotlib numba numpy pip scipy serial tqdm venv yaml"
NAMES = (*UBUNTU, "debian")


def run(*command: object, **options: object) -> None:
    subprocess.run(list(map(str, command)), check=True, **options)


def output_of(*command: object, **options: object) -> str:
    return subprocess.check_output(list(map(str, command)), text=True, **options).strip()


class StandIn:
    """Made in `folder` when it is first asked for. `variables` are a shell's with ROS sourced."""

    def __init__(self, name: str, folder: Path) -> None:
        self.python = (Path("/usr") if name == "debian" else folder / "usr") / "bin" / "python3"
        self._ros = folder / "ros"
        if not self.python.exists():
            self._make_python(*UBUNTU[name])
        elif name == "debian":
            _require_debians_packages()
        code = "import sys; print('python%d.%d' % sys.version_info[:2])"
        self._site = self._ros / "lib" / output_of(self.python, "-c", code) / "site-packages"
        if not (self._ros / "complete").exists():
            self._make_ros()

    @property
    def variables(self) -> dict[str, str]:
        folders = {
            "PATH": [self._ros / "commands", self.python.parent, "/usr/bin", "/bin"],
            "PYTHONPATH": [self._site],
            "LD_LIBRARY_PATH": [self._ros / "lib", *self._site.glob("ros_*.libs")],
            "AMENT_PREFIX_PATH": [self._ros],
            "CMAKE_PREFIX_PATH": [self._ros],
        }
        return os.environ | {name: ":".join(map(str, paths)) for name, paths in folders.items()}

    def _make_python(self, version: str, libraries: str) -> None:
        options = "--yes", "--quiet", "--channel", "conda-forge", "--prefix", self.python.parents[1]
        run("micromamba", "create", *options, f"python={version}", "pip")
        run(self.python, "-m", "pip", "install", "--quiet", *libraries.split())
        if version != "3.10":
            marker = self.python.parents[1] / "lib" / f"python{version}" / "EXTERNALLY-MANAGED"
            marker.write_text("[externally-managed]\n")

    def _make_ros(self) -> None:
        own_python = self._ros / "bin" / "python"
        run(self.python, "-m", "venv", "--clear", "--system-site-packages", self._ros)
        run(own_python, "-m", "pip", "install", "-qr", CHECKOUT / "requirements" / "jazzy.txt")
        # These would hide the system's own.
        run(own_python, "-m", "pip", "uninstall", "-qy", "coverage", "pytest-cov", "pip")
        # CMake would take that Python for the system's.
        for path in self._ros.glob("bin/python*"):
            path.unlink()
        code = "import sysconfig, numpy; print(sysconfig.get_path('include'), numpy.get_include())"
        repair_include_paths(self._ros, output_of(self.python, "-c", code).split())
        colcon = self._ros / "commands" / "colcon"
        colcon.parent.mkdir()
        colcon.write_text(f'#!/bin/sh\nexec {self.python} -m colcon "$@"\n')
        colcon.chmod(0o755)
        write_package(self._ros / "work" / "src", "tf2_msgs", TF2_MSGS)
        options = "--merge-install", "--install-base", self._ros
        (self._ros / ".colcon_install_layout").write_text("merged\n")
        run(colcon, "build", *options, cwd=self._ros / "work", env=self.variables)
        (self._ros / "complete").touch()


def _require_debians_packages() -> None:
    packages = [f"python3-{name}" for name in DEBIAN_PACKAGES.split()]
    if subprocess.run(["dpkg", "--status", *packages], capture_output=True).returncode:
        sys.exit(f"first run: apt install {' '.join(packages)}")
