"""What the package's several descriptions must agree on."""

import ast
import re
import shutil
import subprocess
import sys
import xml.etree.ElementTree as ET
import zipfile
from pathlib import Path

import pytest

import navigation_ekf
from navigation_ekf.nodes.catalogue import NODES
from navigation_ekf.parameters.reading import read_parameter_file
from navigation_ekf.resources import config_file

CHECKOUT = Path(__file__).resolve().parents[1]


def test_package_xml_has_the_version():
    assert ET.parse(CHECKOUT / "package.xml").findtext("version") == navigation_ekf.__version__


@pytest.mark.parametrize("entry", NODES.values(), ids=NODES)
def test_each_nodes_shipped_configuration_is_valid_in_any_namespace(entry):
    assignments = read_parameter_file(config_file(entry.config_name))
    assert {assignment.section for assignment in assignments} == {f"/**/{entry.executable}"}
    assert entry.settings()({a.name: a.value for a in assignments}).given


def test_the_wheel_holds_every_source_and_data_file(tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    source = tmp_path / "source"
    shutil.copytree(
        CHECKOUT, source, ignore=shutil.ignore_patterns(".*", "_compiled", "build", "*.egg-info")
    )
    code = "import sys, setuptools.build_meta as b; b.build_wheel(sys.argv[1])"
    subprocess.run(
        [sys.executable, "-c", code, tmp_path], cwd=source, check=True, capture_output=True
    )
    packed = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    expected = {p.relative_to(source).as_posix() for p in source.glob("navigation_ekf/**/*.*")}
    expected |= {f"navigation_ekf/config/{path.name}" for path in source.glob("config/*")}
    assert {name for name in expected if "__pycache__" not in name} <= packed


def test_every_imported_library_is_declared():
    project = pytest.importorskip("tomllib").loads((CHECKOUT / "pyproject.toml").read_text())
    extras = project["project"]["optional-dependencies"]
    lines = project["project"]["dependencies"] + extras["igrf"]
    # llvmlite comes with Numba, and compression with Python 3.14.
    declared = {re.match(r"\w+", line)[0].lower() for line in lines} | {"llvmlite", "compression"}
    declared |= {"serial", "yaml"} if {"pyserial", "pyyaml"} <= declared else set()
    declared |= {"dateutil"} if any("python-dateutil" in line for line in lines) else set()
    declared |= {entry.text for entry in ET.parse(CHECKOUT / "package.xml").getroot()}
    imported = set()
    for path in [*CHECKOUT.glob("navigation_ekf/**/*.py"), *CHECKOUT.glob("launch/*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            imported |= {name.partition(".")[0] for name in names}
    assert imported - sys.stdlib_module_names - declared == set()
