"""The three emulators together, running in real time."""

import contextlib
import json
import math
import select
import threading
import time
from collections import deque
from pathlib import Path

import numpy as np
import pymap3d
import yaml
from numpy.typing import ArrayLike

from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.results import Records
from navigation_ekf.core.samples import Kind
from navigation_ekf.devices.microstrain import mip
from navigation_ekf.devices.novatel.solutions import c_enu_ecef
from navigation_ekf.errors import InputError
from navigation_ekf.files import atomic_write
from navigation_ekf.sim import DualAntenna, Gnss, Imu, Magnetometer, Simulator, scenario
from navigation_ekf.sim.emulators import gnss_solution
from navigation_ekf.sim.emulators.gnss_solution import Epoch
from navigation_ekf.sim.emulators.imu import Gx1Emulator, MipEmulator
from navigation_ekf.sim.emulators.options import RECEIVER_BAUD, Options, driver_parameters
from navigation_ekf.sim.emulators.port import Port
from navigation_ekf.sim.emulators.receiver import EPOCH_MS, FACTORY_BAUD, ReceiverEmulator
from navigation_ekf.sim.truth import truth_records

IMU_CLOCK_ERROR = 50e-6
"""How much the IMU's crystal is fast."""
SOLUTION_LATENCY_S = 0.025
"""How long after an epoch a receiver sends its logs."""

_CHUNK_S = 1.0
_RUN_FILE = "run.json"


class Rig:
    """A context in which the devices run on a thread, with their ports linked from a folder.

    The ports are `imu`, `base` and `rover`, and for the route by topic `base_corrections` and
    `rover_corrections`. A device that is plugged in again has lost its settings. `drivers.yaml`
    appears once all is ready. Clearing `radio_works` cuts the route by radio. The base's
    antenna stands at `base_ecef_m`, and moves at `base_velocity_enu_m_s`.
    """

    def __init__(self, folder: str | Path, options: Options | None = None) -> None:
        self.folder = Path(folder)
        self.options = options = options or Options()
        self.radio_works = True
        self._lock = threading.RLock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="emulators", daemon=True)
        self._failure: Exception | None = None
        bauds = {"imu": options.imu_baud, "base": RECEIVER_BAUD, "rover": RECEIVER_BAUD}
        bauds |= {"base_corrections": FACTORY_BAUD, "rover_corrections": FACTORY_BAUD}
        self.ports = {name: Port(self.folder / name, b, self._lock) for name, b in bauds.items()}
        self.imu = _imu_emulator(options, self.ports["imu"])
        self._simulator = _simulator(options, self.imu.rate_hz * (1 + IMU_CLOCK_ERROR))
        self._imu_rows: deque[list[float]] = deque()
        self._epochs: deque[Epoch] = deque()
        self._simulate()
        # Time zero is the last whole second of UTC, so that epochs fall where a receiver has them.
        self._start_utc_s = math.floor(time.time() - options.host_clock_error_s)
        self.start_unix_s = self._start_utc_s + options.host_clock_error_s
        self._start_s = self.start_unix_s - _unix_minus_monotonic_s()
        self.base_ecef_m = np.array(pymap3d.geodetic2ecef(*options.base_position))
        self.base_velocity_enu_m_s = np.zeros(3)
        self._c_enu_ecef = c_enu_ecef(*options.base_position[:2])
        self.base, self.rover = self._receiver("base", 1), self._receiver("rover", 2)
        self._wire()

    def __enter__(self) -> "Rig":
        run = {"scenario": self.options.scenario, "start_unix_s": self.start_unix_s}
        with atomic_write(self.folder / _RUN_FILE) as file:
            json.dump(run, file)
        nodes = driver_parameters(self.folder, self.options)
        with contextlib.ExitStack() as stack:
            for port in self.ports.values():
                port.plug()
                stack.callback(port.unplug)
            with atomic_write(self.folder / "drivers.yaml") as file:
                yaml.safe_dump({f"/**/{n}": {"ros__parameters": p} for n, p in nodes.items()}, file)
            stack.callback((self.folder / "drivers.yaml").unlink, missing_ok=True)
            self._thread.start()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._cleanup.close()
        if self._failure:
            raise self._failure

    def wait(self, duration_s: float | None = None) -> None:
        """Return after that long, or sooner if the emulators have failed."""
        self._stop.wait(duration_s)

    def power_cycle(self, name: str) -> None:
        """Restart a device while its port stays, as behind a USB adapter."""
        with self._lock:
            self.ports[name].on_plug()

    def time_s(self) -> float:
        """The time of the simulation."""
        return time.monotonic() - self._start_s

    def _receiver(self, name: str, stream: int) -> ReceiverEmulator:
        return ReceiverEmulator(
            self.ports[name],
            self.ports[f"{name}_corrections"],
            self.options.generation,
            self.base_ecef_m,
            self._start_utc_s,
            self.time_s,
            seed=self.options.seed * 3 + stream,
        )

    def _wire(self) -> None:
        for name in ("imu", "base", "rover"):
            self.ports[name].on_receive = getattr(self, name).receive
            self.ports[name].on_plug = getattr(self, name).power_on
        self.ports["rover_corrections"].on_receive = self.rover.receive_corrections
        if self.options.corrections == "radio":
            del self.ports["base_corrections"], self.ports["rover_corrections"]
            self.base.transmit = self._radio

    def _radio(self, data: bytes) -> None:
        if self.radio_works:
            self.rover.receive_corrections(data)

    def _simulate(self) -> None:
        samples = self._simulator.advance(_CHUNK_S).samples
        self._imu_rows += np.hstack([samples.of(Kind.IMU), samples.of(Kind.MAG)[:, 1:]]).tolist()
        t, lat_rad, lon_rad, height_m = samples.of(Kind.POSITION)[:, :4].T
        ecef_m = np.column_stack(pymap3d.geodetic2ecef(lat_rad, lon_rad, height_m, deg=False))
        velocities = enu_ned(samples.of(Kind.VELOCITY)[:, 1:4])
        headings = samples.of(Kind.HEADING)[:, 1].tolist() or [None] * len(t)
        self._epochs += map(Epoch, t.tolist(), ecef_m, velocities, headings)

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                with self._lock:
                    wait_s = self._step()
                    ports = self.ports.values()
                    watched = [port.descriptor for port in ports if port.descriptor is not None]
                with contextlib.suppress(OSError):  # A port has been unplugged meanwhile.
                    select.select(watched, [], [], max(wait_s, 0.0))
        except Exception as error:
            self._failure = error
            self._stop.set()

    def _step(self) -> float:
        """Do all that is due, and return the time until there is more."""
        now_s = self.time_s()
        while self._simulator.time_s < now_s + _CHUNK_S / 2:
            self._simulate()
        while self._imu_rows[0][0] <= now_s:
            row = self._imu_rows.popleft()
            self.imu.sample(row[1:4], row[4:7], row[7:])
        while self._epochs[0].t + SOLUTION_LATENCY_S <= now_s:
            epoch = self._epochs.popleft()
            self.rover.measure(epoch)
            self.base_ecef_m += self.base_velocity_enu_m_s @ self._c_enu_ecef * EPOCH_MS / 1000
            self.base.measure(Epoch(epoch.t, self.base_ecef_m, self.base_velocity_enu_m_s))
        for port in self.ports.values():
            port.exchange()
        bursts_s = [port.due_s - self._start_s for port in self.ports.values()]
        next_s = min(self._imu_rows[0][0], self._epochs[0].t + SOLUTION_LATENCY_S, *bursts_s)
        return next_s - self.time_s()


def truth_at(folder: str | Path, stamps: ArrayLike) -> Records:
    """`TRUTH` records of the body origin at Unix times, for the rig that last ran in the folder.

    The biases are NaN.
    """
    path = Path(folder) / _RUN_FILE
    try:
        run = json.loads(path.read_text())
    except OSError as error:
        raise InputError(f"{path}: no emulators have run here: {error.strerror}") from None
    times = np.atleast_1d(np.asarray(stamps, dtype=np.float64))
    motion = scenario(run["scenario"]).at(times - run["start_unix_s"])
    return truth_records(times, motion, np.full((len(times), 6), np.nan))


def _imu_emulator(options: Options, port: Port) -> Gx1Emulator | MipEmulator:
    if options.protocol == "gx1":
        return Gx1Emulator(port.send, options.imu_rate_hz)
    series = mip.SERIES_7 if options.mip_series == 7 else mip.SERIES_5
    return MipEmulator(port.send, options.imu_rate_hz, series)


def _simulator(options: Options, imu_rate_hz: float) -> Simulator:
    epoch_rate_hz = 1000 / EPOCH_MS
    heading = DualAntenna(
        rate_hz=epoch_rate_hz, phase_s=0.0, sigma_rad=gnss_solution.HEADING_SIGMA_RAD
    )
    return Simulator(
        options.scenario,
        imu=Imu(
            rate_hz=imu_rate_hz,
            accel_vibration_m_s2=1.5 * options.rotor_vibration,
            gyro_vibration_rad_s=0.05 * options.rotor_vibration,
            vibration_hz=23.7,
        ),
        mag=Magnetometer(rate_hz=imu_rate_hz, phase_s=0.0),
        gnss=Gnss(
            rate_hz=epoch_rate_hz,
            phase_s=0.0,
            position_sigma_m=0.0,  # The receiver adds the noise of its kind of solution.
            velocity_sigma_m_s=gnss_solution.VELOCITY_SIGMA_M_S,
            velocity_delay_s=gnss_solution.VELOCITY_LATENCY_S,
            lever_arm_frd_m=options.lever_arm_frd_m,
        ),
        heading=heading if options.heading else None,
        seed=options.seed,
    )


def _unix_minus_monotonic_s() -> float:
    """Being put aside between the two readings can only make the difference too large."""
    return min(-time.monotonic() + time.time() for _ in range(5))
