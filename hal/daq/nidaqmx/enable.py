"""The amplifier's enable line on an NI card, and the card's watchdog that guards it."""

import statistics
import time
import timeit
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_int32, c_uint8, c_uint32
from functools import partial

from hal.daq.nidaqmx.settings import EnableLine
from hal.daq.nidaqmx.tasks import (
    BY_CHANNEL,
    CLEAR_EXPIRATION,
    PER_LINE,
    RESET_TIMER,
    WATCHDOG_EXPIRED,
    DaqmxError,
    Task,
)

_HIGH, _LOW = 10192, 10214
_TIMEOUT_S, _POLL_S = 1.0, 0.001
_TIMED_FEEDS = 9


class GuardedLine:
    """`new_task(channel, watchdog_s)` makes a task, which its caller is to clear."""

    def __init__(self, options: EnableLine, new_task: Callable[[str, float | None], Task]) -> None:
        self._options, self._new_task = options, new_task
        self._watchdog: Task | None = None
        self._may_be_on = False
        self._task = new_task(options.line, None)
        self._task.call("CreateDOChan", options.line, "", PER_LINE)

    def prepare_watchdog(self) -> None:
        if self._options.watchdog:
            self._watchdog_task().verify()

    def time_feed(self) -> float:
        """The usual time of a feed, with the line off. 0 if there is no watchdog, or it expires."""
        if not self._options.watchdog:
            return 0.0
        watchdog = self._watchdog_task()
        feed = partial(watchdog.call, "ControlWatchdogTask", RESET_TIMER)
        try:
            watchdog.call("StartTask")
            return statistics.median(timeit.repeat(feed, number=1, repeat=_TIMED_FEEDS))
        except DaqmxError as error:
            if error.status not in WATCHDOG_EXPIRED:
                raise
            return 0.0
        finally:
            self.switch_off()

    def switch_on(self) -> int:
        """Arm the watchdog first. Return its task, which must now be fed, or 0 if there is none."""
        self.switch_off()  # A killed run's watchdog may have expired since `open`.
        watchdog = self._watchdog_task() if self._options.watchdog else None
        if watchdog:
            watchdog.call("StartTask")
        self._may_be_on = True
        self._write(on=True)
        return watchdog.handle if watchdog else 0

    def switch_off(self) -> None:
        """If the line cannot be written, the watchdog stays armed, to switch it off instead."""
        try:
            self._write(on=False)
        except DaqmxError as error:
            if error.status not in WATCHDOG_EXPIRED:
                raise
            # The line is off, but the card takes no digital write until it is unlocked.
            self._watchdog_task().call("StopTask")
            self._watchdog_task().call("ControlWatchdogTask", CLEAR_EXPIRATION)
            self._write(on=False)
        self._may_be_on = False
        if self._watchdog:
            self._watchdog.call("StopTask")

    def await_watchdog(self) -> None:
        """Let it switch off a line that `switch_off` could not. Clearing its task disarms it."""
        if not (self._may_be_on and self._watchdog and self._options.watchdog):
            return
        self._may_be_on, expired = False, c_uint32()
        give_up_s = time.monotonic() + self._options.watchdog + _TIMEOUT_S
        with suppress(DaqmxError):  # The failure of `switch_off` has been reported.
            while not expired.value and time.monotonic() < give_up_s:
                time.sleep(_POLL_S)
                self._watchdog.call("GetWatchdogHasExpired", expired)

    def _watchdog_task(self) -> Task:
        if not self._watchdog:
            line = self._options.line
            task = self._new_task(line, self._options.watchdog or _TIMEOUT_S)
            off = c_int32(_HIGH if self._options.active_low else _LOW)
            task.call("CfgWatchdogDOExpirStates", line, off, 1)
            self._watchdog = task
        return self._watchdog

    def _write(self, *, on: bool) -> None:
        # The task starts itself for this one write, so the line is free for a rescue at any time.
        level = c_uint8(on != self._options.active_low)
        self._task.call(
            "WriteDigitalLines", 1, True, _TIMEOUT_S, BY_CHANNEL, level, c_int32(), None
        )
