"""Looks after a device while the loop does not: feeds its watchdog, or follows its counter."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Keeper:
    """Calls `poll` at each interval while it is on duty.

    Make it before the process turns real-time: its thread would inherit priority and core.
    """

    def __init__(self, poll: Callable[[], object], interval_s: float) -> None:
        self._poll, self._interval_s = poll, interval_s
        self._turn, self._on_duty, self._ended = threading.Condition(), False, False
        self._thread = threading.Thread(target=self._keep, name="keeper", daemon=True)
        self._thread.start()

    def set_duty(self, *, on: bool) -> None:
        """Once it is off, no `poll` is under way."""
        with self._turn:
            self._on_duty = on
            self._turn.notify()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._turn:
            yield

    def close(self) -> None:
        self._ended = True
        self.set_duty(on=False)
        self._thread.join()

    def _keep(self) -> None:
        with self._turn:
            while not self._ended:
                if self._on_duty:
                    self._poll()
                self._turn.wait(self._interval_s if self._on_duty else None)
