"""The amplifier's enable line on an NI card, and the card's watchdog that guards it."""

import time
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_int32, c_uint8, c_uint32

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


class GuardedLine:
    """`new_task(channel, watchdog_s)` makes a task, which its caller is to clear."""

    def __init__(self, options: EnableLine, new_task: Callable[[str, float | None], Task]) -> None:
        self._options, self._new_task = options, new_task
        self._watchdog: Task | None = None
        self.may_be_on = self._is_armed = False
        self._task = new_task(options.line, None)
        self._task.call("CreateDOChan", options.line, "", PER_LINE)

    def arm(self) -> int:
        """Start the watchdog unless it runs, with the line off. Return its task, or 0 for none.

        A CompactDAQ chassis starts it only while no other task runs, so it is never stopped for a
        pause, and must be fed from now on.
        """
        if not self._options.watchdog:
            return 0
        if not self.feed():
            self.switch_off()  # which unlocks the card
            if self._is_armed:
                self._watchdog_task().call("StopTask")
            self._watchdog_task().call("StartTask")
            self._is_armed = True
        return self._watchdog_task().handle

    def feed(self) -> bool:
        """Whether the watchdog runs, and has not expired."""
        try:
            if self._is_armed:
                self._watchdog_task().call("ControlWatchdogTask", RESET_TIMER)
        except DaqmxError:  # `switch_off` deals with an expiry, and tells of anything else.
            return False
        return self._is_armed

    def switch_on(self) -> int:
        watchdog = self.arm()
        if not watchdog:
            self.switch_off()  # A killed run's watchdog may have expired since `open`.
        self.may_be_on = True
        self._write(on=True)
        return watchdog

    def switch_off(self) -> None:
        """If the line cannot be written, the watchdog stays armed, to switch it off instead."""
        try:
            self._write(on=False)
        except DaqmxError as error:
            if error.status not in WATCHDOG_EXPIRED:
                raise
            # The line is off, but the card takes no digital write until it is unlocked.
            self._watchdog_task().call("StopTask")
            self._is_armed = False
            self._watchdog_task().call("ControlWatchdogTask", CLEAR_EXPIRATION)
            self._write(on=False)
        self.may_be_on = False

    def await_watchdog(self) -> None:
        """Let it switch off a line that `switch_off` could not. Clearing its task disarms it."""
        if not (self.may_be_on and self._watchdog and self._options.watchdog):
            return
        self.may_be_on, expired = False, c_uint32()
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
