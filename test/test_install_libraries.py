"""The step of `colcon build` that fetches libraries, on wheels made here and with no network."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest

import navigation_ekf

CHECKOUT = Path(__file__).resolve().parents[1]
TOOL = runpy.run_path(str(CHECKOUT / "tools" / "install_libraries.py"))


def write_wheel(folder, name, number, needs="numpy"):
    about = f"{name}-{number}.dist-info"
    metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {number}\nRequires-Dist: {needs}\n"
    with zipfile.ZipFile(folder / f"{name}-{number}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", f"__version__ = '{number}'")
        wheel.writestr(f"{about}/METADATA", metadata)
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{about}/RECORD", "")


@pytest.fixture
def wheels(tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    return tmp_path


def test_reads_the_dependencies_as_a_toml_parser_does():
    project = pytest.importorskip("tomllib").loads((CHECKOUT / "pyproject.toml").read_text())
    assert TOOL["dependencies"]() == project["project"]["dependencies"]


def test_each_library_is_the_systems_or_has_a_tested_version():
    listed = TOOL["TESTED"].read_text() + (CHECKOUT / "package.xml").read_text()
    for requirement in TOOL["dependencies"]():
        name = TOOL["_name"](requirement)
        of_system = re.sub("^py(thon-)?", "", name.lower())
        assert f"\n{name}<=" in listed or f">python3-{of_system}<" in listed, name


def test_the_package_alone_gets_the_newest_library_that_goes_with_the_systems_numpy(wheels):
    write_wheel(wheels, "tqdm", "98.0")
    write_wheel(wheels, "tqdm", "99.0", needs="numpy>=99")
    write_wheel(wheels, "numpy", "99.0", needs="tqdm")
    package, systems = wheels / "site" / "navigation_ekf", version("tqdm")
    package.mkdir(parents=True)
    shutil.copy(navigation_ekf.__file__, package)
    TOOL["add_libraries"](package / "_libraries", ["tqdm>=90", "numpy>=1"])

    def seen(first):
        code = f"import {first}, numpy, tqdm; print(numpy.__version__, tqdm.__version__)"
        variables = os.environ | {"PYTHONPATH": str(package.parent)}
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, env=variables, cwd=wheels, text=True).split()

    assert seen("navigation_ekf") == [version("numpy"), "98.0"]
    assert seen("os") == [version("numpy"), systems]


def test_a_release_that_is_newer_than_the_tested_one_is_not_fetched(wheels):
    for name in ("numba", "rosbags"):
        write_wheel(wheels, name, "99.0")
        with pytest.raises(SystemExit, match=name):
            TOOL["add_libraries"](wheels / "_libraries", [f"{name}>{version(name)}"])


def test_without_a_network_the_build_says_what_to_do(wheels):
    with pytest.raises(SystemExit, match=r"(?s)tqdm>=90.*needs the network"):
        TOOL["add_libraries"](wheels / "_libraries", ["tqdm>=90"])
