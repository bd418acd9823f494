"""What is emulated, and the parameters with which the nodes suit it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import Vector
from navigation_ekf.errors import InputError
from navigation_ekf.sim.scenarios import scenario

RECEIVER_BAUD = 115200
CHOICES: dict[str, tuple[Any, ...]] = {
    "protocol": ("mip", "gx1"),
    "mip_series": (7, 5),
    "corrections": ("topic", "radio"),
    "generation": ("oem7", "oem4"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The vehicle and its devices."""

    scenario: str = "multirotor"
    protocol: str = "mip"
    mip_series: int = 7
    imu_rate_hz: float = 100.0
    corrections: str = "topic"
    """`radio` joins the two receivers' COM2; `topic` leads each to a port of the host."""
    generation: str = "oem7"
    heading: bool = False
    """A second antenna, straight ahead of the first."""
    lever_arm_frd_m: Vector = (0.2, -0.1, -0.4)
    rotor_vibration: bool = False
    """Shakes the IMU by 1.5 m/s² and 0.05 rad/s RMS, at the 23.7 Hz of a rotor and twice that."""
    host_clock_error_s: float = 3.217
    """How far the host's clock is ahead of the receivers' UTC."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name}: expected one of {choices}, not {value!r:.80}")
        if not 20 <= self.imu_rate_hz <= 1000:
            raise InputError(f"the IMU's rate must be 20 to 1000 Hz, not {self.imu_rate_hz:g}")
        scenario(self.scenario)

    @property
    def imu_baud(self) -> int:
        """The factory's rate, unless a real line would then be too slow."""
        if self.imu_rate_hz > 160:
            return 921600
        return 38400 if self.protocol == "gx1" else 115200

    @property
    def base_position(self) -> Vector:
        """Latitude and longitude in degrees, and ellipsoidal height: the scenario's site."""
        site = scenario(self.scenario).site
        return site.lat_deg, site.lon_deg, site.height_m


def driver_parameters(folder: str | Path, options: Options) -> dict[str, dict[str, Any]]:
    """For each node, the filter included, the parameters that suit a rig in that folder."""
    folder = Path(folder).absolute()

    def receiver(name: str) -> dict[str, Any]:
        relay = {"corrections.port": str(folder / f"{name}_corrections")}
        return {"port": str(folder / name), **(relay if options.corrections == "topic" else {})}

    return {
        "imu_node": {
            "port": str(folder / "imu"),
            "baud": options.imu_baud,
            "protocol": options.protocol,
            "mip.rate": float(options.imu_rate_hz),
        },
        "novatel_base_node": receiver("base") | {"position": list(options.base_position)},
        "novatel_rover_node": receiver("rover") | {"dual_antenna": options.heading},
        "ekf_node": {
            "lever_arm": (flip(options.lever_arm_frd_m) + 0.0).tolist(),
            "imu.rotation": [0.0, 0.0, 0.0],
            "date": scenario(options.scenario).site.date,
        },
    }
