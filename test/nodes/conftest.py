import ctypes
import os
import sys
from pathlib import Path

import pytest


@pytest.fixture
def graph():
    """A ROS domain of this test's own. What its processes printed is shown when it fails."""
    pytest.importorskip("rclpy")
    from navigation_ekf.nodes.demo.graph import private_graph

    with private_graph() as graph:
        yield graph
        for process in graph.processes:
            print(f"--- {' '.join(process.popen.args)}\n{process.output()}")


@pytest.fixture
def neighbours(graph, monkeypatch):
    """Other packages' interfaces, here and in the graph's processes. Elsewhere they are absent."""
    libraries = Path(sys.prefix, "neighbours", "lib")
    if not libraries.is_dir():
        pytest.skip("needs the interfaces that `make test` builds")
    modules = next(libraries.glob("**/gps_msgs")).parent
    monkeypatch.syspath_prepend(modules)
    for name, folder in ("PYTHONPATH", modules), ("LD_LIBRARY_PATH", libraries):
        paths = filter(None, (str(folder), os.environ.get(name)))
        graph.environment = graph.environment | {name: os.pathsep.join(paths)}
    # This process has read its library path already, but finds by name what it has loaded.
    waiting = sorted(libraries.glob("*.so"))
    while waiting:
        failed = [library for library in waiting if not _load(library)]
        assert failed != waiting, f"cannot load {failed}"
        waiting = failed


def _load(library):
    try:
        return ctypes.CDLL(str(library))
    except OSError:
        return None
