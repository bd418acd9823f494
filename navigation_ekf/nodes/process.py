"""Running nodes as a process: arguments, logging, and a clean end on SIGINT and SIGTERM."""

import contextlib
import gc
import logging
import os
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from navigation_ekf.errors import NavigationError, SettingsError
from navigation_ekf.nodes import logs
from navigation_ekf.nodes.arguments import Arguments
from navigation_ekf.nodes.catalogue import NODES

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_log = logging.getLogger(__name__)


def main(names: Sequence[str], ros_arguments: Sequence[str]) -> int:
    """`run` for the executables that colcon installs: bad input is one line and status 2."""
    try:
        return run(names, ros_arguments)
    except NavigationError as error:
        print(f"{NODES[names[0]].executable}: {error}", file=sys.stderr)
        return 2


def run(names: Sequence[str], ros_arguments: Sequence[str]) -> int:
    """Spin the named nodes of the catalogue in this process until a signal ends it."""
    # The matrices are tiny, and the idle threads of a BLAS pool would only burn CPU.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    stop = threading.Event()
    _interrupt_on_signal(stop)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        rclpy = import_rclpy()
        arguments = _initialise(rclpy, ros_arguments)
        stack.callback(rclpy.try_shutdown)
        stack.enter_context(logs.through_ros(rclpy.logging.get_logger("navigation_ekf")))
        executor = _executor(rclpy)
        shared = arguments.for_any_node | (arguments.on_command_line if names[1:] else set())
        for name in dict.fromkeys(names):
            with logs.adopting_threads():
                node = _create(name, shared)
            stack.callback(node.destroy_node)
            stack.callback(node.close)
            stack.callback(logs.speak_as, node)
            executor.add_node(node)
            full_name, declared = node.get_fully_qualified_name(), set(node.settings)
            node.parameter_problems = list(arguments.missed_sections(full_name, declared))
            for warning in node.parameter_problems:
                _log.warning(warning)
        # A full collection over all that the imports made would stall the output for 80 ms.
        gc.freeze()
        _wake_on_signal(stop, executor.wake)
        while not stop.is_set():
            executor.spin_once()
        # Ctrl-C under `ros2 launch` arrives twice, and an exiting Python drops its handlers.
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


def import_rclpy() -> Any:
    """The module, or an error that says how to get it."""
    try:
        import rclpy
        import rclpy.executors
        import rclpy.logging
    except ImportError as error:
        raise NavigationError(
            f"the nodes need ROS 2 ({error}): source a ROS installation, or install this package "
            "with its [ros] extra"
        ) from None
    return rclpy


def _initialise(rclpy: Any, ros_arguments: Sequence[str]) -> Arguments:
    with tempfile.TemporaryDirectory() as folder:
        arguments = Arguments(ros_arguments, Path(folder))
        extra = [] if _can_write_logs() else ["--ros-args", "--disable-external-lib-logs", "--"]
        try:
            rclpy.init(
                args=["navigation-ekf", *extra, *arguments.prepared],
                signal_handler_options=rclpy.signals.SignalHandlerOptions.NO,
            )
        except RuntimeError as error:
            cause = re.sub(r",? at \S+:\d+", "", " ".join(str(error).split()))
            for copy, original in arguments.originals.items():
                cause = cause.replace(copy, original)
            if type(error).__name__ == "UnknownROSArgsError":  # private to rclpy
                cause = f"unknown arguments {cause}"
            raise SettingsError(f"ROS did not start: {cause}") from None
    return arguments


def _can_write_logs() -> bool:
    """ROS refuses to start when it cannot make its log file, as under a read-only home."""
    home = os.environ.get("ROS_HOME") or "~/.ros"
    try:
        folder = Path(os.environ.get("ROS_LOG_DIR") or f"{home}/log").expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return False
    return True


def _executor(rclpy: Any) -> Any:
    class Executor(rclpy.executors.SingleThreadedExecutor):
        def wait_for_ready_callbacks(self, *arguments: Any, **options: Any) -> Any:
            handler, entity, node = super().wait_for_ready_callbacks(*arguments, **options)
            if node is not None:
                logs.speak_as(node)
            return handler, entity, node

    return Executor()


def _create(name: str, shared_parameters: set[str]) -> Any:
    from rclpy.exceptions import NameValidationException

    try:
        node_class = NODES[name].node()
        node_class.shared_parameters = shared_parameters
        return node_class()
    except NameValidationException as error:
        raise SettingsError(" ".join(str(error).split())) from None
    except ModuleNotFoundError as error:
        raise NavigationError(f"{NODES[name].executable} needs the module {error.name}") from None


def _interrupt_on_signal(stop: threading.Event) -> None:
    """For the start. The compiler's callbacks may swallow the exception, but not the flag."""

    def interrupt(*_: object) -> None:
        stop.set()
        raise KeyboardInterrupt

    for number in _SIGNALS:
        signal.signal(number, interrupt)


def _wake_on_signal(stop: threading.Event, wake: Callable[[], None]) -> None:
    """Python runs no signal handler while the executor waits, so a thread has to wake it."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)

    def watch() -> None:
        while os.read(reader, 1)[0] not in _SIGNALS:
            pass
        stop.set()
        # The executor may have seen the flag and gone already.
        with contextlib.suppress(RuntimeError):
            wake()

    threading.Thread(target=watch, daemon=True).start()
