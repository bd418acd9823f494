"""Choosing the subcommand, and turning its errors into one line and an exit status."""

import argparse
import atexit
import contextlib
import gc
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from navigation_ekf import __version__
from navigation_ekf.cli import arguments
from navigation_ekf.cli.terminal import MessageHandler
from navigation_ekf.errors import NavigationError
from navigation_ekf.text import printable

PROGRAM = "navigation-ekf"
BAD_INPUT = 2

COMMANDS = {
    "replay": "run the filter on a bag, an autopilot's log or tables",
    "check": "find faults of the installation in a recording",
    "calibrate": "estimate offsets, noise or the magnetometer's iron",
    "observability": "tell which states a motion and a set of aids reveal",
    "simulate": "write a simulated recording with its truth",
    "study": "run one of the studies, with plots and a table",
    "run": "start ROS 2 nodes",
    "demo": "run the whole chain on emulated devices",
    "compile": "compile the filter now, so that later starts are quick",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _parser()
    if not words:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    args = parser.parse_args(words)
    logging.getLogger("navigation_ekf").setLevel(logging.INFO)
    try:
        # The nodes log through ROS, and see to their signals themselves.
        with contextlib.nullcontext() if args.command == "run" else _as_a_tool():
            status: int = importlib.import_module(f"navigation_ekf.cli.{args.command}").run(args)
        sys.stdout.flush()
        return status
    except NavigationError as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("out of memory; use a shorter log, or leave sensors out with --topic")
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


@contextlib.contextmanager
def _as_a_tool() -> Iterator[None]:
    """Print the package's messages, and let signals unwind, which removes unfinished files."""
    logger, handler = logging.getLogger("navigation_ekf"), MessageHandler()
    with contextlib.ExitStack() as stack:
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        # Loading Numba makes many objects that live on. Searching them for garbage, again and
        # again and once more at the exit, would take a fifth of a short run.
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGHUP):
                # Under nohup the hang-up stays ignored.
                if signal.getsignal(number) != signal.SIG_IGN:
                    before = signal.signal(number, lambda number, _: sys.exit(128 + number))
                    stack.callback(signal.signal, number, before)
        yield


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        description="Position, velocity and attitude from an IMU, GNSS and a magnetometer.",
        epilog=f"`{PROGRAM} COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(
        dest="command", metavar="COMMAND", required=True, title="commands"
    )
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        getattr(arguments, name)(commands.add_parser(name, help=summary, description=description))
    return parser


def _fail(message: str) -> int:
    print(f"{PROGRAM}: error: {printable(message)}", file=sys.stderr)
    return BAD_INPUT
