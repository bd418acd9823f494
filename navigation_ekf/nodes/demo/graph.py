"""Starting nodes as processes and listening to them, for the demo, the tests and the benchmarks."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import rclpy
import yaml
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from navigation_ekf.errors import NavigationError
from navigation_ekf.nodes.demo.isolation import private_domain

_T = TypeVar("_T")
_PR_SET_PDEATHSIG = 1
_LISTENING = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)


class Process:
    """A child whose output is kept. SIGKILL ends it at its time limit, or with its parent."""

    def __init__(
        self, command: Sequence[str], env: Mapping[str, str], log: Path, limit_s: float
    ) -> None:
        self._log = log
        prctl = ctypes.CDLL(None).prctl
        with log.open("wb") as output:
            self.popen = subprocess.Popen(
                command,
                env=env,
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL),
            )
        self.stopped = False
        self._limit = threading.Timer(limit_s, self._kill)
        self._limit.daemon = True
        self._limit.start()

    def output(self) -> str:
        """Standard output and error so far."""
        return self._log.read_text(errors="replace")

    def cpu_s(self) -> float:
        """The CPU time of all threads that are alive."""
        threads = Path(f"/proc/{self.popen.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) * 1e-9

    def wait(self) -> int:
        """The exit status of a process that is expected to end by itself."""
        self.stopped = True
        status = self.popen.wait()
        self._limit.cancel()
        return status

    def stop(self, number: int = signal.SIGINT, patience_s: float = 20.0) -> int:
        """Send a signal and return the exit status, which is -9 if it took SIGKILL."""
        self.popen.send_signal(number)
        try:
            self.popen.wait(patience_s)
        except subprocess.TimeoutExpired:
            self._kill()
        return self.wait()

    def _kill(self) -> None:
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGKILL)


class Graph:
    """A private ROS domain with a node of our own, `node`, which spins inside `wait_for`."""

    def __init__(self, environment: dict[str, str], folder: Path, context: Any) -> None:
        self.environment = environment
        self.processes: list[Process] = []
        self.node = rclpy.create_node("observer", context=context, start_parameter_services=False)
        self._folder = folder
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)

    def start(
        self,
        names: str,
        parameters: Mapping[str, Any] | None = None,
        ros_arguments: Sequence[str] = (),
        limit_s: float = 300.0,
    ) -> Process:
        """Start `navigation-ekf run NAMES` with these parameters."""
        command = [sys.executable, "-m", "navigation_ekf", "run", *names.split(), "--ros-args"]
        if parameters:
            file = self._folder / f"parameters-{len(self.processes)}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": dict(parameters)}}))
            command += ["--params-file", str(file)]
        return self.spawn([*command, *ros_arguments], limit_s=limit_s)

    def spawn(
        self, command: Sequence[str], env: Mapping[str, str] | None = None, limit_s: float = 300.0
    ) -> Process:
        """Start any command in this domain; `env` adds to the environment."""
        log = self._folder / f"process-{len(self.processes)}.log"
        environment = {**os.environ, **self.environment, **(env or {})}
        self.processes.append(Process(command, environment, log, limit_s))
        return self.processes[-1]

    def listen(self, message_type: Any, topic: str, qos: Any = _LISTENING) -> list[Any]:
        """A list that grows with the topic's messages."""
        received: list[Any] = []
        self.node.create_subscription(message_type, topic, received.append, qos)
        return received

    def wait_for(self, condition: Callable[[], _T], what: str = "", timeout_s: float = 120) -> _T:
        """Spin until `condition()` is true, and return it. Fails early when a process dies."""
        deadline = time.monotonic() + timeout_s
        while not (result := condition()):
            self._check_processes()
            if time.monotonic() > deadline:
                raise NavigationError(f"waited {timeout_s:g} s for {what or 'a condition'}")
            self._executor.spin_once(timeout_sec=0.05)
        return result

    def spin(self, duration_s: float) -> None:
        end = time.monotonic() + duration_s
        while (left_s := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left_s)
        self._check_processes()

    def close(self) -> None:
        for process in self.processes:
            process.stop()
        self._executor.shutdown()
        self.node.destroy_node()

    def _check_processes(self) -> None:
        for process in self.processes:
            if not process.stopped and process.popen.poll() is not None:
                status = process.popen.returncode
                raise NavigationError(f"a node ended with status {status}:\n{process.output()}")


@contextlib.contextmanager
def private_graph() -> Iterator[Graph]:
    """A `Graph` whose processes are all stopped at the end."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="navigation_ekf-")))
        environment = stack.enter_context(private_domain())
        environment |= dict.fromkeys(("ROS_HOME", "ROS_LOG_DIR"), str(folder))
        stack.enter_context(patch.dict(os.environ, environment))
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(context.try_shutdown)
        yield stack.enter_context(contextlib.closing(Graph(environment, folder, context)))
