"""When compiled code is used again and when not, and what happens without a usable Numba."""

import importlib
import logging
import os
import subprocess
import sys

import numpy as np
import pytest

from navigation_ekf.core.compilation import cache, progress
from navigation_ekf.core.compilation.fingerprint import Fingerprint
from navigation_ekf.core.compiled import announcing_compilation
from navigation_ekf.errors import NavigationError
from navigation_ekf.nodes.demo.isolation import private_domain

SOURCES = {
    "toy_layout": "BLOCKS = {'a': 3, 'b': 4}\nFIRST = list(BLOCKS.values())[0]\nTEXT = 'Hello'",
    "toy_model": """
import toy_layout
from navigation_ekf.core.compiled import kernel

@kernel
def scaled(x, offset=0):
    "Says what it does."
    return toy_layout.FIRST * x + offset
""",
    "toy_loop": """
from navigation_ekf.core.compiled import entry_point
from toy_model import scaled

@entry_point
def run(x):
    return scaled(x)
""",
}


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Install the toy with an edit, each time elsewhere. Gives `run(10)`, and if it compiled."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "INSTALLED", tmp_path / "installed")

    def start(old="", new=""):
        folder = tmp_path / os.urandom(4).hex()
        folder.mkdir()
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        monkeypatch.syspath_prepend(folder)
        caplog.clear()
        with announcing_compilation():
            return importlib.import_module("toy_loop").run(10), "compiling" in caplog.text

    return start


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("'a': 3, 'b': 4", "'b': 4, 'a': 3", (40, True)),
        ("x + offset", "x - 1 + offset", (29, True)),
        ("offset=0", "offset=5", (35, True)),
        ("Hello", "Goodbye", (30, False)),
        ('"Says what it does."', '"Says it better."\n    # And why.', (30, False)),
    ],
)
def test_compiles_again_for_just_those_changes_that_reach_the_code(start, old, new, expected):
    assert start() == (30, True)
    assert start(old, new) == expected


def test_a_large_table_counts_by_every_element():
    def reader(table):
        return lambda index: table[index]

    tables = np.zeros((3, 5000))
    tables[2, 2500] = 1e-300
    first, same, other = (Fingerprint(reader(table), ()).digest for table in tables)
    assert first == same != other


def cut_off(data):
    return data[:1000]


def with_zeros_in_the_machine_code(data):
    """They follow the object file's header, so that the file still unpickles."""
    at = data.index(b"\x7fELF") + 64
    return data[:at] + bytes(16) + data[at + 16 :]


@pytest.mark.parametrize("damaged", [cut_off, with_zeros_in_the_machine_code])
def test_a_damaged_file_is_compiled_again(start, tmp_path, damaged):
    start()
    (file,) = tmp_path.glob("navigation_ekf/*")
    file.write_bytes(damaged(file.read_bytes()))
    assert [start(), start()] == [(30, True), (30, False)]


@pytest.mark.parametrize(
    "internal",
    [
        "numba.core.codegen.JITCodeLibrary.enable_object_caching",
        "numba.core.compiler.CompileResult._reduce",
    ],
)
def test_a_numba_whose_internals_have_changed_gets_one_line(start, monkeypatch, internal):
    start()
    monkeypatch.setattr(internal, None)
    with pytest.raises(NavigationError, match=r"^Numba \S+ cannot compile .*colcon build.*$"):
        start("offset=0", "offset=5")


def test_the_installation_serves_a_user_with_no_cache_and_a_better_processor(start, tmp_path):
    start()
    (file,) = tmp_path.glob("navigation_ekf/*")
    cache.INSTALLED.mkdir()
    file.rename(cache.INSTALLED / "-".join([*file.name.split("-")[:2], "generic.nbc"]))
    assert start() == (30, False)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a folder away")
def test_a_strangers_cache_is_not_trusted(start, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "own"))
    start()
    os.chown(tmp_path / "navigation_ekf", 12345, 12345)
    assert start() == (30, True)


def test_a_long_compilation_reports_its_progress(start, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_INTERVAL_S", 0.001)
    caplog.set_level(logging.INFO, "navigation_ekf")
    start()
    assert "compiled 1 of 2 functions" in caplog.text


def test_importing_the_filter_does_not_import_numba():
    code = "import sys, navigation_ekf.core.navigator; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("command", "numba", "cause"),
    [
        ("compile", "raise ModuleNotFoundError(name='numba')", "Numba is not installed; run"),
        ("compile", "raise SystemError('of\\n_internal')", "(SystemError: of _internal); run"),
        ("compile", "__version__ = '0.55.1'", "Numba 0.55.1 is older than 0.57; run"),
        ("run ekf", "import os; os.Tracer", "(AttributeError: module 'os' has no attribute"),
        ("run ekf", None, "NUMBA_DISABLE_JIT is set; unset it"),
    ],
)
def test_an_unusable_numba_gets_one_line_and_no_node(tmp_path, command, numba, cause):
    if command == "run ekf":
        pytest.importorskip("rclpy")
    (tmp_path / "numba.py").write_text(numba or "")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    variables = {"PYTHONPATH": path, "NUMBA_DISABLE_JIT": "0" if numba else "1"}
    with private_domain() as domain:
        done = subprocess.run(
            [sys.executable, "-m", "navigation_ekf", *command.split()],
            env=os.environ | domain | variables,
            capture_output=True,
            text=True,
            timeout=60,
        )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in line


def test_numba_loads_beside_a_coverage_that_is_too_old_for_it(tmp_path):
    (tmp_path / "coverage.py").write_text("__version__ = '7.4.4'")
    code = "from navigation_ekf.core import compiled; compiled.require_compiler(); import coverage"
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    assert subprocess.run([sys.executable, "-c", code], env=variables).returncode == 0
