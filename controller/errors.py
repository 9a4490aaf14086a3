"""How a call can fail. Each kind carries the exit code that the command line gives it."""

import signal
from typing import Any

from hal.errors import SettleError


class InputError(SettleError):
    """A file, key or argument is wrong. Nothing was enabled."""


class RefusedError(SettleError):
    """The input is well formed, but running it would not be safe. It was not run."""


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
