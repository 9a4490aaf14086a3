"""An axis under a name. One command has it at a time, and a halt or a park cuts that short."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from controller.axis.live import LiveAxis
from controller.experiments.loan import Loan
from controller.runtime.session import Confirm
from controller.support.errors import Interrupted, RefusedError
from hal.errors import SettleError

# No halt cuts short a command's fitting or plotting, which takes some seconds on a slow PC.
_WINDING_UP_S = 30.0
_WATCH_AFTER_RESET_S, _WATCH_AFTER_RESET_CYCLES = 0.1, 20


class ServedAxis:
    """Any thread may call any method."""

    def __init__(self, name: str, axis: LiveAxis) -> None:
        self.name, self.axis = name, axis
        self.doing: str | None = None  # the command that has the axis
        self.commands = 0  # that have ended
        self.doing_otherwise: Callable[[], str | None] = lambda: None  # as from the scope's page
        self._loan: Loan | None = None
        self._is_closing = False
        self._changed = threading.Condition()

    @property
    def busy_with(self) -> str | None:
        is_parking = self.axis.status.state == "stopping"
        return "parking" if is_parking else self.doing or self.doing_otherwise()

    @contextmanager
    def lent(self, doing: str) -> Iterator[Loan]:
        """For one command. Nothing queues: the slider would move long after it was asked to."""
        loan, last = Loan(self.axis), self._loan
        if last and last.is_cancelled and self.busy_with != "parking":
            self._await_return(last)
        busy_with = self.busy_with
        with self._changed:
            if self._is_closing:
                raise RefusedError(f"the server of `{self.name}` is ending", "start it anew")
            if busy_with := busy_with or self.doing:
                raise RefusedError(
                    f"the axis `{self.name}` is busy with {busy_with}",
                    f"wait for that to end, or run `settle halt --axis {self.name}`",
                )
            self._loan, self.doing = loan, doing
        try:
            yield loan
        finally:
            try:
                if loan.is_cancelled:  # A turn begins once the slider is at rest.
                    with suppress(SettleError), self.axis._segments.turn(claim="nothing"):
                        pass
            finally:
                with self._changed:
                    self._loan = self.doing = None
                    self.commands += 1
                    self._changed.notify_all()

    def enable(self, confirm: Confirm) -> None:
        """For the server's start. A halt is no failure of that, which would end it and park."""
        with self.lent("starting") as loan:
            try:
                self.axis.enable(confirm)
            except RefusedError:
                if not loan.is_cancelled:
                    raise

    def halt(self) -> None:
        """Return once the slider rests, and the next command may come. A trip is raised."""
        self._end(self.axis.halt)
        self.axis._segments.raise_failure()

    def park(self) -> None:
        self._end(self.axis.park)

    def reset(self) -> None:
        """Clear a trip or a sensor's fault. Raises TripError if the trip's cause is still there."""
        axis = self.axis
        with self.lent("settle reset"):
            if axis.status.state in ("tripped", "off"):
                axis.reset()
                cycles_s = _WATCH_AFTER_RESET_CYCLES / axis.config.loop.rate
                axis.wait(max(_WATCH_AFTER_RESET_S, cycles_s))

    def close(self) -> None:
        """Take no more commands, and park."""
        with self._changed:
            self._is_closing = True
        with suppress(SettleError, Interrupted):  # Closing the axis has the last word.
            self.axis.stop()

    def _end(self, act: Callable[[], None]) -> None:
        loan = self._loan
        try:
            act()
        finally:
            if loan:
                self._await_return(loan)

    def _await_return(self, loan: Loan) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._loan is not loan, _WINDING_UP_S)
