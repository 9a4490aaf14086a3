"""Every signal that would end or suspend the front first asks the loop to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from controller.support.errors import Interrupted

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class SignalGuard:
    def __init__(self, ask_to_stop: Callable[[], None]) -> None:
        self.received: int | None = None
        self._ask_to_stop = ask_to_stop
        self._deferring = 0

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Only the main thread can take signals; elsewhere the loop's process sees ours die."""
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
                if not under_nohup:
                    previous[number] = signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Stop the loop, but raise nothing: this stretch of code must finish."""
        self._deferring += 1
        try:
            yield
        finally:
            self._deferring -= 1

    def _handle(self, number: int, _frame: FrameType | None) -> None:
        first = self.received is None
        self.received = self.received or number
        self._ask_to_stop()
        if first and not self._deferring:
            raise Interrupted(number)
