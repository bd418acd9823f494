"""CPU, latency and start-up time of ekf_node, against a bare rclpy node in the same run.

Both get a 200 Hz IMU in real time; ekf_node also gets 10 Hz fixes and velocities and a 20 Hz
magnetometer. They take turns, so that a change in the machine's load falls on both.
With --against, the ekf_node of another checkout takes turns too.
"""

import argparse
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from navigation_ekf.msg import FilterStatus
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from navigation_ekf.core.navigator import Navigator
from navigation_ekf.nodes.demo.graph import private_graph
from navigation_ekf.nodes.wire import Unwatched
from navigation_ekf.sim import Imu, simulate

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from nodes.bench import BEST_EFFORT, RELIABLE, START_S
from nodes.messages import message_of, seconds

WARM_UP_S = 4.0
OTHER_OUTPUTS = {
    "odometry/filtered": Odometry,
    "pose": PoseWithCovarianceStamped,
    "gnss/filtered": NavSatFix,
    "gnss/point": PointStamped,
    "path": PathMessage,
    "filter/status": FilterStatus,
    "/tf": TFMessage,
}
CASES = ("bare node", "ekf_node, odometry/global only", "ekf_node, all outputs")


def start(graph, case, checkout):
    if case == CASES[0]:
        return graph.spawn([sys.executable, str(Path(__file__).with_name("_bare_node.py"))])
    if case == CASES[2]:
        # They subscribe but never read, which keeps this process from delaying the answers.
        for topic, message_type in OTHER_OUTPUTS.items():
            graph.node.create_subscription(
                message_type, topic, lambda _: None, 1, callback_group=Unwatched()
            )
    if checkout:
        paths = filter(None, (str(checkout.resolve()), os.environ.get("PYTHONPATH")))
        graph.environment = graph.environment | {"PYTHONPATH": os.pathsep.join(paths)}
    return graph.start("ekf", {"publish_tf": case == CASES[2]})


def measure(case, checkout, messages, qos):
    """The share of one core, the latencies in seconds, the time until it subscribes, and RSS."""
    with private_graph() as graph:
        types = {topic: message_type for _, topic, message_type, _ in messages}
        publishers = {t: graph.node.create_publisher(types[t], t, qos) for t in types}
        answers, sent, cpu = [], {}, []
        graph.node.create_subscription(
            Odometry,
            "odometry/global",
            lambda raw: answers.append((time.perf_counter(), raw)),
            BEST_EFFORT,
            raw=True,
        )
        began = time.perf_counter()
        process = start(graph, case, checkout)
        graph.wait_for(publishers["imu/data_raw"].get_subscription_count, "the node")
        ready_s = time.perf_counter() - began

        def feed():
            zero = time.perf_counter()
            for t, topic, _, raw in messages:
                time.sleep(max(zero + t - time.perf_counter(), 0))
                if t >= WARM_UP_S and not cpu:
                    cpu.append(process.cpu_s())
                if topic == "imu/data_raw" and cpu:
                    sent[round(t * 1e3)] = time.perf_counter()
                publishers[topic].publish(raw)
            cpu.append(process.cpu_s())

        feeder = threading.Thread(target=feed)
        feeder.start()
        graph.wait_for(lambda: not feeder.is_alive(), timeout_s=messages[-1][0] + 60)
        graph.spin(0.2)
        memory_mb = psutil.Process(process.popen.pid).memory_info().rss / 1e6
    received = {
        round((seconds(deserialize_message(raw, Odometry)) - START_S) * 1e3): at
        for at, raw in answers
    }
    latencies = [received.get(key, np.inf) - at for key, at in sent.items()]
    return (cpu[1] - cpu[0]) / (messages[-1][0] - WARM_UP_S), latencies, ready_s, memory_mb


def help_s():
    command = [Path(sys.executable).with_name("navigation-ekf"), "--help"]
    began = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="measured in each turn")
    parser.add_argument("--turns", type=int, default=15)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--reliable", action="store_true", help="publish the sensors reliably")
    args = parser.parse_args()
    Navigator()  # fills the cache
    imu = Imu(rate_hz=200, phase_s=0.0)
    run = simulate("multirotor", WARM_UP_S + args.seconds, imu=imu, first_stamp_s=START_S)
    pairs = [(sample.t - START_S, *message_of(sample)) for sample in run.samples]
    messages = [(t, topic, type(m), serialize_message(m)) for t, topic, m in pairs]
    cases = [(case, None) for case in CASES]
    cases += [(case, args.against) for case in CASES[1:] if args.against]
    qos = RELIABLE if args.reliable else BEST_EFFORT
    turns = [[measure(*case, messages, qos) for case in cases] for _ in range(args.turns)]

    print(" " * 32 + "    CPU  ratio    median      99 %  lost   ready  ratio's quartiles")
    figures, bare_shares = [], [turn[0][0] for turn in turns]
    for (case, checkout), results in zip(cases, zip(*turns, strict=True), strict=True):
        case = case.replace("ekf_node", "other") if checkout else case
        shares, latencies, ready_s, _ = zip(*results, strict=True)
        ms = 1e3 * np.concatenate(latencies)
        median, p99 = np.percentile(ms, [50, 99], method="higher")
        # The host's speed can change by half within a minute, so ratios are taken turn by turn.
        low, ratio, high = np.percentile(np.divide(shares, bare_shares), [25, 50, 75])
        figures.append((ratio, p99, np.median(ready_s)))
        print(
            f"{case:32}{np.median(shares):7.1%}{ratio:7.2f}{median:7.2f} ms{p99:7.2f} ms"
            f"{np.isinf(ms).sum():6}{np.median(ready_s):6.1f} s{low:6.2f} to {high:.2f}"
        )
    for ours in (1, 2) if args.against else ():
        cpu, memory = (np.median([t[ours][k] / t[ours + 2][k] for t in turns]) for k in (0, 3))
        print(f"{CASES[ours]}: {cpu:.2f} times the other's CPU, and {memory:.2f} its memory")
    bare, ekf, *_ = figures
    print(f"CPU: {ekf[0]:.2f} times the bare node's (goal: at most 1.1)")
    print(f"Latency, 99th percentile: {ekf[1] - bare[1]:+.2f} ms (goal: at most +2)")
    print(f"Ready after {ekf[2]:.1f} s (goal: at most 3)")
    print(f"--help after {np.median([help_s() for _ in range(5)]):.2f} s (goal: at most 0.3)")


if __name__ == "__main__":
    main()
