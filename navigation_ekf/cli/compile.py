"""`navigation-ekf compile`: fill the cache of compiled code, so that no later start has to."""

import argparse
import logging
import os
import subprocess
import sys
import time

from navigation_ekf.errors import NavigationError

_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    from navigation_ekf.core.compilation import cache
    from navigation_ekf.core.compilation.toolchain import ANY_CPU, toolchain
    from navigation_ekf.core.compiled import announcing_compilation, require_compiler

    require_compiler()
    start = time.monotonic()
    if args.portable and not os.access(cache.INSTALLED.parent, os.W_OK):
        raise NavigationError(f"--portable writes into {cache.INSTALLED}; run it as the owner")
    cache.Cache.best_only = True
    with announcing_compilation():
        _use_each_entry_point()
    if args.portable:
        cache.install_used(toolchain().cpus[0])
        if toolchain().cpus[0] != ANY_CPU:
            _log.info("and for the plainest processors of this architecture:")
            # Numba compiles for one processor in a process.
            command = [sys.executable, "-m", "navigation_ekf", "compile", "--portable"]
            return subprocess.call(command, env=os.environ | {"NUMBA_CPU_NAME": ANY_CPU})
    print(f"ready after {time.monotonic() - start:.1f} s")
    return 0


def _use_each_entry_point() -> None:
    """One is compiled when it is first called, so each is given a little work."""
    from navigation_ekf.core.navigator import Navigator
    from navigation_ekf.core.smoother import smooth
    from navigation_ekf.sim import simulate

    drive = simulate("car", 10.0)
    Navigator(drive.settings).run(drive.samples)
    smooth(drive.samples, drive.settings)
