"""Follow the documented ways to install on a stand-in, and use what they give.

The commands are read from the documents. The stand-in's libraries take the place of rosdep's work.
`floors` is a virtual environment with the oldest libraries that pyproject.toml allows.
`packaged` installs a wheel, and the last commit by its git URL, outside the checkout.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from build_messages import CHECKOUT, copy_checkout
from install_libraries import dependencies
from stand_ins import NAMES, StandIn, output_of, run

from navigation_ekf.nodes.demo.isolation import private_domain

LOGS = [
    CHECKOUT.parent / "shared" / "data" / "logs" / name
    for name in ("rosbag2_rtk_fast", "px4_quad_flight.ulg")
]
START_LIMIT_S = 5.0
Variables = dict[str, str]


def documented(document: str, first_words: str) -> list[str]:
    """The lines of the shell block that begins with these words."""
    text = (CHECKOUT / document).read_text()
    return re.search(f"```sh\n({re.escape(first_words)}.*?)\n```", text, re.S)[1].splitlines()


def shell(lines: list[str], folder: Path, variables: Variables) -> Variables:
    """Type these into bash, and return the environment that it is left with."""
    with tempfile.NamedTemporaryFile("r") as file:
        script = "\n".join(["set -eo pipefail", *lines, f"env -0 > {file.name}"])
        run("bash", "-c", script, cwd=folder, env=variables)
        return dict(item.split("=", 1) for item in file.read().split("\0") if item)


def libraries(python: Path, variables: Variables) -> dict[str, object]:
    """Every file of the libraries that this Python sees, and which it would import."""
    code = """
import importlib.util, json, site
names = "numpy scipy matplotlib numba coverage pymap3d transforms3d yaml pip rosbags".split()
homes = {name: getattr(importlib.util.find_spec(name), "origin", None) for name in names}
print(json.dumps([homes, [*site.getsitepackages(), site.getusersitepackages()]]))"""
    found, folders = json.loads(output_of(python, "-c", code, env=variables))
    for path in (path for folder in folders for path in Path(folder).rglob("*")):
        if path.is_file() and path.suffix != ".pyc":
            found[str(path)] = path.stat().st_size, path.stat().st_mtime_ns
    return found


def say_versions(folder: Path, variables: Variables) -> None:
    code = """
import importlib.metadata, platform, navigation_ekf
print("Python", platform.python_version(), end="")
for name in "numpy", "scipy", "numba", "rosbags":
    print(",", name, importlib.metadata.version(name), end="")
print(", from", navigation_ekf.__path__[0])"""
    run("python3", "-c", code, cwd=folder, env=variables)


def replay_logs(folder: Path, variables: Variables) -> None:
    say_versions(folder, variables)
    for log in LOGS:
        out = folder / "results" / log.name
        words = "replay", log, "--out", out, "--smooth", "--export", "tum,bag"
        said = output_of("navigation-ekf", *words, env=variables, stderr=subprocess.STDOUT)
        if "compil" in said or "Warning" in said or not (out / "report.html").exists():
            sys.exit(said)
        print(f"{log.name}: {re.search('[0-9]+ rows from .*', said)[0]}")


def time_first_start(node: Path, variables: Variables) -> None:
    start_s = time.monotonic()
    with psutil.Popen([node], env=variables, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.readline()
        taken_s, cpu_s = time.monotonic() - start_s, sum(process.cpu_times()[:2])
        process.terminate()
    if "ready for samples" not in said or process.returncode:
        sys.exit(f"the node ended with status {process.returncode}: {said}")
    print(f"first start: {taken_s:.1f} s, {cpu_s:.1f} s of CPU, load {os.getloadavg()[0]:.1f}")
    if cpu_s > START_LIMIT_S:
        sys.exit(f"the first start took over {START_LIMIT_S} s of CPU")


def as_a_new_user(folder: Path, variables: Variables) -> Variables:
    """One who has no cache, so that only the installation's compiled code can serve."""
    home = tempfile.mkdtemp(dir=folder)
    return variables | {"HOME": home, "NUMBA_CACHE_DIR": home, "XDG_CACHE_HOME": home}


def with_ros(stand_in: StandIn, workspace: Path) -> None:
    copy_checkout(workspace / "src" / "navigation_ekf")
    rosdep, *lines = documented("docs/getting-started.md", "rosdep")
    print(f"left out: {rosdep}")
    before = libraries(stand_in.python, stand_in.variables)
    sourced = shell(lines, workspace, stand_in.variables)
    node = workspace / "install/navigation_ekf/lib/navigation_ekf/ekf_node"
    with private_domain() as domain:
        time_first_start(node, as_a_new_user(workspace, sourced) | domain)
    variables = as_a_new_user(workspace, sourced)
    replay_logs(workspace, variables)
    run("navigation-ekf", "demo", "--duration", "20", cwd=workspace, env=variables)
    if libraries(stand_in.python, sourced) != before:
        sys.exit("the system's libraries have changed")
    print(f"the system's libraries are unchanged: {len(before)} files")


def without_ros(python: Path, folder: Path, constraints: list[str]) -> None:
    copy_checkout(folder / "checkout")
    (folder / "constraints.txt").write_text("\n".join(constraints))
    *lines, _replay = documented("README.md", "python3 -m venv")
    variables = os.environ | {"PATH": f"{python.parent}:/usr/bin:/bin"}
    if constraints:
        variables["PIP_CONSTRAINT"] = str(folder / "constraints.txt")
    before = libraries(python, variables)
    lines = [line.replace("~/", f"{folder}/") for line in lines]
    replay_logs(folder, shell(lines, folder / "checkout", variables))
    if libraries(python, variables) != before:
        sys.exit("the system's libraries have changed")


def packaged(folder: Path) -> None:
    copy_checkout(folder / "checkout")
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "./checkout", cwd=folder)
    shutil.rmtree(folder / "checkout")
    commit = output_of("git", "rev-parse", "HEAD", cwd=CHECKOUT)
    sources = {"wheel": next(folder.glob("*.whl")), "git": f"git+{CHECKOUT.as_uri()}@{commit}"}
    for name, source in sources.items():
        print(f"== packaged, {name}")
        lines = [
            shlex.join([sys.executable, "-m", "venv", name]),
            f"source {name}/bin/activate",
            shlex.join(["pip", "install", "--quiet", str(source)]),
            "navigation-ekf compile",
        ]
        replay_logs(folder / name, shell(lines, folder, dict(os.environ)))


def on_a_stand_in(name: str, only: str | None, parent: Path) -> None:
    floors = [text.replace(">=", "==") for text in dependencies() if name == "floors"]
    system = NAMES[0] if floors else name
    stand_in = StandIn(system, parent / system)
    for way in ["pip"] if floors else [only] if only else ["ros", "pip"]:
        print(f"== {name}, {way}")
        folder = parent / name / f"by-{way}"
        shutil.rmtree(folder, ignore_errors=True)
        if way == "ros":
            with_ros(stand_in, folder)
        else:
            without_ros(stand_in.python, folder, floors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=[*NAMES, "floors", "packaged"])
    parser.add_argument("--only", choices=["ros", "pip"], help="one of the two ways")
    parser.add_argument("--folder", type=Path, default=CHECKOUT / "build" / "stand-ins")
    args = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    # The other Pythons must not get the paths of this environment's ROS wheels.
    for name in ("PYTHONPATH", "LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE"):
        os.environ.pop(name, None)

    if args.name == "packaged":
        with tempfile.TemporaryDirectory() as folder:
            packaged(Path(folder))
    else:
        on_a_stand_in(args.name, args.only, args.folder.resolve())
    print(f"== {args.name}: passed")


if __name__ == "__main__":
    main()
