"""A ROS graph of one's own, so that a simulation never reaches a real robot. Needs no ROS."""

import contextlib
import os
import random
import socket
from collections.abc import Iterator

from navigation_ekf.errors import NavigationError

# Above 101 the DDS ports fall among Linux's ephemeral ones; people pick low numbers.
_DOMAINS = range(50, 102)


@contextlib.contextmanager
def private_domain() -> Iterator[dict[str, str]]:
    """The environment variables for a domain on localhost that no other caller holds."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        # An abstract socket is a lock that leaves no file and ends with its process.
        with socket.socket(socket.AF_UNIX) as lock:
            try:
                lock.bind(f"\0navigation_ekf-domain-{domain}")
            except OSError:
                continue
            humble = os.environ.get("ROS_DISTRO") == "humble"
            yield {
                "ROS_DOMAIN_ID": str(domain),
                "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
                "ROS_STATIC_PEERS": "",
                "ROS_DISCOVERY_SERVER": "",
            } | ({"ROS_LOCALHOST_ONLY": "1"} if humble else {})
            return
    raise NavigationError(f"all ROS domains from {_DOMAINS[0]} to {_DOMAINS[-1]} are in use")
