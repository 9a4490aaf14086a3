"""Every signal that would end or suspend the host process first asks each open loop to stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from controller.support.errors import Interrupted

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)

_guards: list["SignalGuard"] = []
_previous: dict[int, Any] = {}


class SignalGuard:
    def __init__(self, ask_to_stop: Callable[[], None]) -> None:
        self.received: int | None = None
        self._ask_to_stop = ask_to_stop
        self._deferring = 0

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Only the main thread can take signals; elsewhere the loop's process sees ours die.

        Guards may be entered and left in any order.
        """
        _guards.append(self)
        if _in_main_thread():
            for number in STOP_SIGNALS:
                handler = signal.getsignal(number)
                under_nohup = number == signal.SIGHUP and handler == signal.SIG_IGN
                if not under_nohup and handler is not _handle:
                    _previous[number] = signal.signal(number, _handle)
        try:
            yield
        finally:
            if self in _guards:
                _guards.remove(self)
            if not _guards and _in_main_thread():
                _restore()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Stop the loop, but raise nothing: this segment of code must finish."""
        self._deferring += _in_main_thread()
        try:
            yield
        finally:
            self._deferring -= _in_main_thread()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _handle(number: int, _frame: FrameType | None) -> None:
    if not _guards:  # The last one was left in another thread.
        _restore()
        signal.raise_signal(number)
    is_news = any(guard.received is None for guard in _guards)
    for guard in tuple(_guards):
        guard.received = guard.received or number
        guard._ask_to_stop()
    if is_news and not any(guard._deferring for guard in _guards):
        raise Interrupted(number)


def _restore() -> None:
    while _previous:
        number, handler = _previous.popitem()
        if signal.getsignal(number) is _handle:
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _forget() -> None:
    """A forked child has no part in its parent's rigs, and takes signals as any program does."""
    _guards.clear()
    _restore()


os.register_at_fork(after_in_child=_forget)
