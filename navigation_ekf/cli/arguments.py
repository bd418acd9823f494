"""The arguments of each subcommand, by its name. Nothing heavy is imported, so --help is quick."""

import math
from argparse import REMAINDER, ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

from navigation_ekf.nodes.catalogue import NODES

EXPORTS = ("tum", "geojson", "kml", "bag")
_KINDS = {
    "static": "offsets, noise and mounting tilt, from a minute at rest",
    "allan": "noise densities and bias walks, from some hours at rest",
    "mag": "hard and soft iron, from a tumble or a level turn; INPUT may be three bare columns",
}
TRAJECTORY_NAMES = "hover, accelerating, weave, exponential, thesis-1 to thesis-8"
SCENARIO_NAMES = (
    "rest, hover, spin, car, car-backwards, car-sideways, straight, multirotor, helicopter, "
    "fixed-wing, accelerating, weave, exponential, thesis-1 to thesis-8"
)
STUDY_NAMES = {
    "planar": "the 8-state filter on three motions",
    "error-growth": "errors along the directions that are unobservable at hover",
    "hover": "the three filters, started 30° wrong",
    "comparison": "GPS alone against the aided filters, in simulation or on INPUT",
}


def replay(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="the folder for the results"
    )
    _add_input(parser)
    parser.add_argument(
        "--compare",
        metavar="TOPIC_OR_FILE",
        help="draw and score another track beside ours: a topic of the bag, a table like "
        "solution.csv, or a TUM file (default: an autopilot's own estimate)",
    )
    parser.add_argument(
        "--outages",
        metavar="SECONDS",
        type=_within(1, 3600),
        help="withhold GNSS for this long, again and again, and give the drift",
    )
    parser.add_argument(
        "--smooth", action="store_true", help="also write smoothed.csv, from a backward pass"
    )
    parser.add_argument(
        "--export",
        metavar="FORMATS",
        type=_formats,
        action="extend",
        default=[],
        help=f"also write any of {','.join(EXPORTS)}",
    )
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")
    _add_force(parser)


def check(parser: ArgumentParser) -> None:
    _add_input(parser)
    parser.add_argument(
        "--out", metavar="FILE", type=Path, help="a parameter file to write, or to merge into"
    )
    _add_force(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def calibrate(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", metavar="KIND", required=True)
    parsers = {kind: kinds.add_parser(kind, help=s, description=s) for kind, s in _KINDS.items()}
    for subparser in parsers.values():
        add = subparser.add_argument
        _add_input(subparser)
        add("--out", metavar="FILE", type=Path, help="a parameter file to write, or to merge into")
        _add_force(subparser)
        add("--json", action="store_true", help="print JSON in place of the parameter file")
        add("--start", metavar="S", type=float, default=0.0, help="skip the first S seconds")
        add("--end", metavar="S", type=float, default=math.inf, help="stop S seconds into the log")
    parsers["static"].add_argument(
        "--tilt",
        choices=("mounting", "bias", "ground"),
        default="ground",
        help="what a tilt is put down to, since one pose cannot tell (default: ground)",
    )
    parsers["allan"].add_argument(
        "--plot",
        metavar="FILE",
        type=Path,
        help="a .png, .svg or .pdf (default: a .png beside --out)",
    )
    parsers["mag"].add_argument(
        "--planar", action="store_true", help="fit a level turn, even if the samples are not flat"
    )
    parsers["mag"].add_argument(
        "--axes",
        choices=("flu", "frd"),
        default="flu",
        help="of bare columns: forward, left, up as on a ROS topic (default), or forward, right, "
        "down",
    )


def observability(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--trajectory",
        metavar="NAME",
        help=f"in place of INPUT: {TRAJECTORY_NAMES} (default: hover)",
    )
    add("--model", choices=("planar", "9", "15"), default="15", help="the states (default: 15)")
    add(
        "--aids",
        metavar="A,B",
        help="by their names in the setting `aids`, such as position,mag (default: that "
        "setting if given, else position, or for INPUT the sensors that it has)",
    )
    _add_lever_arm(parser)
    add(
        "--gravity-without-bias",
        action="store_true",
        help="leave the accelerometer bias out of the gravity aid, as the thesis does",
    )
    add("--json", action="store_true", help="print the result as JSON")
    _add_input(parser, optional=True)


def simulate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"one of {SCENARIO_NAMES}")
    add("--out", metavar="DIR", type=Path, required=True, help="folder for the recording")
    add(
        "--duration",
        metavar="SECONDS",
        type=_within(1, 86400),
        help="default: 120, or 10 for the manoeuvres that gather speed without end",
    )
    add("--seed", type=_within(0, 2**63, int), default=0, help="of noise and biases (default: 0)")
    add("--imu-rate", metavar="HZ", type=_within(1, 2000), default=100.0, help="default: 100")
    _add_lever_arm(parser)
    _add_force(parser)
    add("--gnss-delay", metavar="SECONDS", type=_within(0, 1), default=0.0, help="default: 0")
    add(
        "--site",
        metavar=("LAT", "LON", "HEIGHT"),
        type=float,
        nargs=3,
        help="degrees and metres (default: Colorado, or Edmonton for the thesis's manoeuvres)",
    )
    add(
        "--sensors",
        metavar="A,B",
        default="mag,velocity",
        help="besides IMU and fixes, by their names in the setting `aids`, or none "
        "(default: %(default)s)",
    )


def study(parser: ArgumentParser) -> None:
    summaries = "; ".join(f"{name}: {summary}" for name, summary in STUDY_NAMES.items())
    parser.add_argument("name", metavar="NAME", choices=STUDY_NAMES, help=summaries)
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="folder for the plots and the table"
    )
    _add_input(parser, optional=True)
    _add_force(parser)


def run(parser: ArgumentParser) -> None:
    parser.add_argument("nodes", nargs="+", choices=NODES, help="several share one process")
    parser.add_argument(
        "--ros-args",
        nargs=REMAINDER,
        default=[],
        help="the rest goes to ROS: --params-file FILE, -p NAME:=VALUE, -r FROM:=TO",
    )


def demo(parser: ArgumentParser) -> None:
    add = parser.add_argument
    default = " (default: %(default)s)"
    add("--out", type=Path, default="demo-output", metavar="DIR", help=f"for the plot{default}")
    add("--scenario", default="multirotor", metavar="NAME", help=f"as in `simulate`{default}")
    add("--protocol", choices=("mip", "gx1"), default="mip", help=f"of the IMU{default}")
    add("--corrections", choices=("topic", "radio"), default="topic", help=f"their route{default}")
    add("--duration", type=float, default=40, metavar="SECONDS", help=f"with an RTK fix{default}")
    _add_force(parser)


def compile(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--portable",
        action="store_true",
        help="keep the result in the installation, for every user and every processor of this "
        "architecture, as a container image needs it",
    )
    parser.epilog = (
        "Without --portable the result is kept for this user, in $NUMBA_CACHE_DIR, else in "
        "$XDG_CACHE_HOME or ~/.cache. Run this after each installation or update."
    )


def _add_input(parser: ArgumentParser, *, optional: bool = False) -> None:
    """Add INPUT..., --topic, --column and the options of `_add_settings`."""
    parser.add_argument(
        "inputs",
        metavar="INPUT",
        type=Path,
        nargs="*" if optional else "+",
        help="a ROS 1 or ROS 2 bag, a PX4 or ArduPilot log, a table or a folder of tables; "
        "several make up one log",
    )
    parser.add_argument(
        "--topic",
        metavar="SENSOR=TOPIC",
        type=_topic_choice,
        action="append",
        default=[],
        help="the topic of a sensor, such as imu=/imu/data or fix=/gps/fix; SENSOR=none leaves "
        "that sensor out (default: found by type)",
    )
    parser.add_argument(
        "--column",
        metavar="NAME=HEADER[:UNIT]",
        action="append",
        default=[],
        help="which column of a table is ours, such as gx=rollrate:deg/s (default: found by name)",
    )
    _add_settings(parser)


def _add_settings(parser: ArgumentParser) -> None:
    """Add --config, --set and --node."""
    parser.add_argument(
        "--config",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="a ROS parameter file; of several, the later wins",
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="one setting, such as lever_arm=[0.5,0,1]; wins over the files",
    )
    parser.add_argument(
        "--node",
        metavar="NAME",
        help="whose section of the files to read, such as /robot1/ekf_node (default: ekf_node)",
    )


def _add_force(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="replace files in the way, even if they are not ours"
    )


def _add_lever_arm(parser: ArgumentParser) -> None:
    """Add --lever-arm, in the axes of the setting `lever_arm`."""
    parser.add_argument(
        "--lever-arm",
        metavar=("X", "Y", "Z"),
        type=_within(-100, 100),
        nargs=3,
        help="the antenna, in metres forward, left and up of the body origin",
    )


def _within(low: float, high: float, kind: type = float) -> Callable[[str], float]:
    """An argparse type for a number from `low` to `high`."""

    def number(text: str) -> float:
        value: float = kind(text)
        if not low <= value <= high:
            raise ArgumentTypeError(f"expected {low:g} to {high:g}, not {text}")
        return value

    return number


def _topic_choice(text: str) -> tuple[str, str]:
    sensor, _, topic = text.partition("=")
    if not sensor or not topic:
        raise ArgumentTypeError(f"expected such as imu=/imu/data, not {text!r}")
    return sensor, topic


def _formats(text: str) -> list[str]:
    formats = [word.strip().lower() for word in text.split(",")]
    if not set(formats) <= set(EXPORTS):
        raise ArgumentTypeError(f"expected any of {','.join(EXPORTS)}, not {text!r}")
    return formats
