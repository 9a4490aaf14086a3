"""The terminal's view of the axis, for when no browser is looking."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from controller.axis.live import LiveAxis
from hal.errors import SettleError

_TICK_S = 0.05
_WORDS = {"enabled": "The coil is enabled.", "off": "The coil is off."}


def watch(axis: LiveAxis, tell: Callable[[str], None], *, pace: bool) -> NoReturn:
    """Tell each change of state, until a signal. With `pace`, move a virtual clock on."""
    told = ""
    while True:
        status = axis.status
        trip = status.trip
        words = str(trip.error()) if trip else _WORDS.get(status.state, told)
        if words != told:
            tell(told := words)
        # After a signal that was put off, or that the loop's process got, `idle` raises it.
        if pace or status.state == "interrupted":
            with suppress(SettleError):
                axis._segments.idle(max(_TICK_S, 2 / axis.config.loop.rate))
        time.sleep(_TICK_S)
