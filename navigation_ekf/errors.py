"""The package's exceptions. Each message is one line that names the place and the cause."""


class NavigationError(Exception):
    """Base of every error that this package raises on purpose."""


class SettingsError(NavigationError):
    """A setting is unknown, of the wrong type or out of range."""


class InputError(NavigationError):
    """A file or an array of samples cannot be used."""


class WriteError(InputError, OSError):
    """Files cannot be written. It has the `errno` and `strerror` of the cause."""

    def __str__(self) -> str:
        return f"{self.filename}: cannot write: {self.strerror}"
