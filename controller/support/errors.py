"""How a call can fail. Each kind carries the exit code that the command line gives it."""

import signal
from pathlib import Path
from typing import Any

from hal.errors import SettleError


class InputError(SettleError):
    """A file, key or argument is wrong. Nothing was enabled."""


class SaveError(InputError):
    """`path` could not be written. What was there before is whole."""

    path: Path | None = None


class Notice(UserWarning):
    """What the user should know, where no result has notes. The command line prints it as one."""


class SaveWarning(Notice):
    """A result is returned, but a file of it is missing. The command line fails on `error`."""

    def __init__(self, error: SaveError) -> None:
        super().__init__(error)
        self.error = error


class RefusedError(SettleError):
    """The input is well formed, but running it would not be safe. It was not run.

    Or a halt has cut it short. `run` is then its `Run`, if one was begun.
    """

    run: Any = None


class TripError(SettleError):
    """A trip or a device fault ended the run. The coil is off; `run` is its `Run`."""

    exit_code = 3
    run: Any = None


class Interrupted(KeyboardInterrupt):
    """A signal ended the work. The coil is off; `run` is its `Run`, if one was begun."""

    run: Any = None

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number
        self.exit_code = 128 + signal_number

    def __str__(self) -> str:
        return f"stopped by {signal.Signals(self.signal_number).name}"
