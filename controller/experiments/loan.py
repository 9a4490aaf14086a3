"""An open axis, lent to a command that knows nothing of it: every `Procedure` then runs on that."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from controller.axis.live import LiveAxis
from controller.config.load import Source
from controller.support.errors import Notice

_current: ContextVar["Loan | None"] = ContextVar("loan", default=None)


class Loan:
    """Any halt or stop from now on cancels the command, even before it has begun to move."""

    def __init__(self, axis: LiveAxis) -> None:
        self.axis, self._stops = axis, axis._segments.stops
        self.signal_number: int | None = None  # that the borrower got
        self._source: Source | None = None

    @staticmethod
    def current() -> "Loan | None":
        return _current.get()

    @property
    def is_cancelled(self) -> bool:
        return self._stops != self.axis._segments.stops

    def cancel(self, signal_number: int | None) -> None:
        """Halt and hold. Safe from any thread."""
        self.signal_number = signal_number
        if not self.is_cancelled:  # Or it would take back a parking that another has asked for.
            self.axis.halt(wait=False)

    @contextmanager
    def in_force(self, source: Source) -> Iterator[None]:
        """In this thread. The axis is retuned to `source` once the arguments are found sound."""
        self._source, token = source, _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    @contextmanager
    def turn(self) -> Iterator[None]:
        axis = self.axis
        with axis._segments.turn(self._stops):
            axis._segments.require("off", "enabled")
            source, self._source = self._source, None
            if source and source.validate().model_dump() != axis.config.model_dump():
                axis._adopt(source)
                notice = Notice("the axis is retuned, and keeps this design for later commands")
                warnings.warn(notice, stacklevel=1)
            yield
