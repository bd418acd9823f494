"""Build the package's messages and tf2_msgs into the virtual environment that runs this script.

With the argument `neighbours`, build the other packages' interfaces that the tests talk to.
Only for the ROS wheels. With a ROS installation, `colcon build` is all that it takes.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

from navigation_ekf.conversions import gps_msgs

CHECKOUT = Path(__file__).resolve().parents[1]
PREFIX = Path(sys.prefix)
NEIGHBOURS = PREFIX / "neighbours"

# These have no wheels. A package of the same name and fields has the same types on the wire.
TF2_MSGS = {"msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms"}
_HEADER, _GEO_POINT, _POINT = (
    "std_msgs/Header header",
    "geographic_msgs/GeoPoint",
    "geometry_msgs/Point",
)
# As in PX4 1.16 to 1.18; 1.14 and 1.15 lack only the version.
_VEHICLE_ODOMETRY = (
    "uint32 MESSAGE_VERSION=0",
    "uint8 POSE_FRAME_NED=1\nuint8 POSE_FRAME_FRD=2\nuint8 VELOCITY_FRAME_BODY_FRD=3",
    "uint64 timestamp\nuint64 timestamp_sample",
    "uint8 pose_frame\nfloat32[3] position\nfloat32[4] q",
    "uint8 velocity_frame\nfloat32[3] velocity\nfloat32[3] angular_velocity",
    *(f"float32[3] {part}_variance" for part in ("position", "orientation", "velocity")),
    "uint8 reset_counter\nint8 quality",
)
NEIGHBOUR_PACKAGES = {
    "geographic_msgs": {
        "msg/GeoPoint.msg": "float64 latitude\nfloat64 longitude\nfloat64 altitude",
        "msg/GeoPose.msg": "GeoPoint position\ngeometry_msgs/Quaternion orientation",
    },
    "robot_localization": {
        "srv/FromLL.srv": f"{_GEO_POINT} ll_point\n---\n{_POINT} map_point",
        "srv/FromLLArray.srv": f"{_GEO_POINT}[] ll_points\n---\n{_POINT}[] map_points",
        "srv/ToLL.srv": f"{_POINT} map_point\n---\n{_GEO_POINT} ll_point",
        "srv/SetDatum.srv": "geographic_msgs/GeoPose geo_pose\n---",
        "srv/SetPose.srv": "geometry_msgs/PoseWithCovarianceStamped pose\n---",
    },
    "gps_msgs": {f"msg/{name}.msg": fields for name, fields in gps_msgs.FIELDS.items()},
    "px4_msgs": {"msg/VehicleOdometry.msg": "\n".join(_VEHICLE_ODOMETRY)},
    "nmea_msgs": {"msg/Sentence.msg": f"{_HEADER}\nstring sentence"},
    "rtcm_msgs": {"msg/Message.msg": f"{_HEADER}\nuint8[] message"},
}


def write_package(folder: Path, name: str, interfaces: dict[str, str]) -> None:
    needed = sorted(set(re.findall(r"(\w+)/", " ".join(interfaces.values()))))
    files = interfaces | {
        "package.xml": f"""<package format="3">
            <name>{name}</name><version>0.0.0</version><description>Interfaces</description>
            <maintainer email="maintainers@navigation-ekf.invalid">navigation_ekf</maintainer>
            <license>Apache-2.0</license>{"".join(f"<depend>{n}</depend>" for n in needed)}
            <member_of_group>rosidl_interface_packages</member_of_group>
            <export><build_type>ament_cmake</build_type></export></package>""",
        "CMakeLists.txt": f"""cmake_minimum_required(VERSION 3.16)
            project({name})
            foreach(package ament_cmake rosidl_default_generators {" ".join(needed)})
              find_package(${{package}} REQUIRED)
            endforeach()
            # Python needs none of the C++ code, which takes most of the time.
            list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
            rosidl_generate_interfaces({name} {" ".join(interfaces)}
              {"DEPENDENCIES" if needed else ""} {" ".join(needed)})
            ament_package()""",
    }
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(f"{text}\n")


def repair_include_paths(prefix: Path, headers: list[str]) -> None:
    """The wheels' CMake files name the Python and NumPy headers of the host that built them."""
    own = f'"{";".join(headers)}"'
    for path in prefix.glob("share/*/cmake/*.cmake"):
        text = path.read_text()
        repaired = re.sub(r'"[^";]*/include/python3[^";]*;[^";]*/numpy/[^";]*"', own, text)
        if repaired != text:
            path.write_text(repaired)


def copy_checkout(target: Path) -> None:
    """CMake refuses headers below a source folder, and NumPy's are in the checkout's .venv."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "build", "install", "log", PREFIX.name)
    shutil.copytree(CHECKOUT, target, ignore=ignored)


def colcon_build(workspace: Path, *options: str) -> Path:
    """Build the package in `src` against the wheels, and return where it is installed."""
    paths = dict.fromkeys(("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"), str(PREFIX))
    paths["PATH"] = f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}"
    command = [sys.executable, "-m", "colcon", "build", "--merge-install", "--paths", "src"]
    cmake = ["-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={sys.executable}", "-Wno-dev"]
    cmake += ["-DNAVIGATION_EKF_PREPARE=OFF", "--no-warn-unused-cli"]
    subprocess.run(
        [*command, *options, "--cmake-args", *cmake],
        cwd=workspace,
        env=os.environ | paths | {"MAKEFLAGS": f"-j{os.cpu_count()}"},
        check=True,
    )
    return workspace / "install"


def adopt(install: Path, module: str) -> None:
    """Copy only the messages, so that the checkout's sources stay the ones that run."""
    target = Path(sysconfig.get_path("purelib"), module)
    shutil.rmtree(target / "msg", ignore_errors=True)
    shutil.copytree(next(install.glob(f"**/{module}/msg/__init__.py")).parent, target / "msg")
    copies = dict.fromkeys(install.glob("lib/*.so"), PREFIX / "lib")
    copies |= dict.fromkeys(install.glob(f"**/{module}/*.so"), target)
    for path, folder in copies.items():
        # A running node may have the old file mapped, so it is not written over.
        (folder / path.name).unlink(missing_ok=True)
        shutil.copy(path, folder)


def build_neighbours() -> None:
    """Into a prefix of their own, so that the nodes run without them unless a test adds it."""
    with tempfile.TemporaryDirectory() as workspace:
        folders = [Path(workspace, name) for name in NEIGHBOUR_PACKAGES]
        for folder in folders:
            write_package(folder, folder.name, NEIGHBOUR_PACKAGES[folder.name])
        install = colcon_build(Path(workspace), "--paths", *map(str, folders))
        shutil.rmtree(NEIGHBOURS, ignore_errors=True)
        shutil.copytree(install / "lib", NEIGHBOURS / "lib")


def build_own() -> None:
    if not (PREFIX / "lib" / "libtf2_msgs__rosidl_typesupport_c.so").exists():
        with tempfile.TemporaryDirectory() as workspace:
            write_package(Path(workspace, "src"), "tf2_msgs", TF2_MSGS)
            adopt(colcon_build(Path(workspace)), "tf2_msgs")
    with tempfile.TemporaryDirectory() as workspace:
        copy_checkout(Path(workspace, "src"))
        adopt(colcon_build(Path(workspace)), "navigation_ekf")


if __name__ == "__main__":
    repair_include_paths(PREFIX, [sysconfig.get_path("include"), np.get_include()])
    build_neighbours() if sys.argv[1:] == ["neighbours"] else build_own()
