"""One open serial port, with its failures put into words."""

import contextlib
import errno
import os
import select
import termios
from pathlib import Path

import serial
from serial.tools import list_ports, list_ports_linux

from navigation_ekf.errors import NavigationError

BITS_PER_BYTE = 10
_NOVATEL_USB_VENDOR = 0x09D7
_WRITE_LIMIT_S = 1.0


class DeviceError(NavigationError):
    """A device cannot be used at the moment. The driver says so, and tries again."""


class SerialLink:
    """8N1 with no flow control, locked against other programs that ask."""

    def __init__(self, port: str, baud: int) -> None:
        self._port = port
        try:
            self._serial = serial.Serial(port, baud, write_timeout=_WRITE_LIMIT_S, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            raise DeviceError(_why_not_open(port, error)) from None
        # FTDI adapters otherwise hold bytes back for 16 ms. Other ports refuse this.
        with contextlib.suppress(ValueError):
            self._serial.set_low_latency_mode(True)
        self.byte_time_s = BITS_PER_BYTE / baud if _has_a_wire(port) else 0.0

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as there is anything; nothing after the time-out."""
        try:
            if not select.select([self._serial], [], [], max(timeout_s, 0.0))[0]:
                return b""
            if data := os.read(self._serial.fileno(), 65536):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        raise self._unplugged()

    def write(self, data: bytes) -> None:
        """Hand all of `data` to the port."""
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException:
            raise DeviceError(f"{self._port} takes no more data: is its baud too low?") from None
        except OSError:
            raise self._unplugged() from None

    def write_some(self, data: bytes) -> int:
        """Hand over what the port takes without waiting, and return how much that was."""
        try:
            return os.write(self._serial.fileno(), data)
        except BlockingIOError:
            return 0
        except OSError:
            raise self._unplugged() from None

    def close(self) -> None:
        """Release the port."""
        self._serial.close()

    def _unplugged(self) -> DeviceError:
        return DeviceError(f"{self._port} was unplugged, or another program reads from it")


def _has_a_wire(port: str) -> bool:
    """Whether bytes travel at the baud rate. Built-in USB and pseudo-terminals ignore it."""
    device = os.path.realpath(port)
    if device.startswith(("/dev/pts/", "/dev/ttyACM")):
        return False
    try:
        return bool(list_ports_linux.SysFS(device).vid != _NOVATEL_USB_VENDOR)
    except (TypeError, ValueError):  # It has gone since it was opened.
        return True


def _why_not_open(port: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        present = ", ".join(sorted(found.device for found in _usb_ports()))
        hint = f" (USB serial ports now: {present})" if present else ""
        return f"{port} does not exist: plug the device in, or check the port's name{hint}"
    if number in (errno.EACCES, errno.EPERM):
        return (
            f"no permission to open {port}: add yourself to its group, usually with "
            "`sudo usermod -aG dialout $USER`, and log in again"
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return f"{port} is in use by another program or driver"
    with contextlib.suppress(OSError, ValueError):
        if not Path(port).is_char_device():
            return f"{port} is not a serial port"
    return f"cannot open {port}: {error}"


def _usb_ports() -> list[list_ports_linux.SysFS]:
    try:
        return [found for found in list_ports.comports() if found.vid is not None]
    except (TypeError, ValueError):  # One went while pyserial was reading about it.
        return []
