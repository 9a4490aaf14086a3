"""Watching a move until it can be said whether the slider has arrived, and stays."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.kernel.parameters import LOWEST_MODE_HZ
from controller.runtime import program
from controller.runtime.program import Instruction
from controller.runtime.session import Session

_SETTLING_RESPONSE_TIMES = 10  # in which a move must enter its band
_LOOKS = 4  # in the shortest time for which a slider is watched in its band
_FADING_RESPONSE_TIMES = 30  # for the integral to cross a dead band, or to break the slider loose
_UNFADED = 0.7  # of the error one response time ago: a tail has shrunk to a twentieth by then


class Arrival(NamedTuple):
    order: int
    band_m: float
    fully: bool = False  # The last of the move must have died away, too.


class Watch:
    """`stands` tells whether no newer order has replaced the one that is watched."""

    def __init__(
        self,
        session: Session,
        perform: Callable[[Instruction], Instruction],
        stands: Callable[[], bool],
    ) -> None:
        self._session, self._perform, self._stands = session, perform, stands
        self._response_s = session.design.response_time_s
        self._span_s = max(self._response_s, 1 / LOWEST_MODE_HZ, 8 / session.config.loop.rate)

    def sees(self, arrival: Arrival) -> bool:
        while self._session.now.is_moving and self._stands():
            self._perform(program.wait(min(self._span_s, 1 / LOWEST_MODE_HZ) / _LOOKS))
        if not self._stands():
            return False
        self._perform(program.test_feedback_after_move())
        return self._stays_within(arrival.band_m) and (not arrival.fully or self.dies_away())

    def error_m(self, duration_s: float) -> float:
        """The largest from the last look until this much later."""
        look = self._perform(program.watch(duration_s))
        return max(-look.from_m, look.to_m)

    def _stays_within(self, band_m: float) -> bool:
        """The nearer to the band's edge the slider comes, the longer it is watched.

        That is one response time on the target, and ten at the edge, so that a slider that is only
        passing through, or that hunts or hums beyond the band, is seen to leave it.
        """
        now = self._session.now
        self.error_m(0.0)
        give_up_s = now.time_s + _SETTLING_RESPONSE_TIMES * self._response_s
        shares: list[float] = []  # of the band, the newest first
        while (shares or now.time_s < give_up_s) and self._stands():
            share = self.error_m(self._span_s / _LOOKS) / band_m
            shares = [share, *shares] if share <= 1 else []
            peaks = np.maximum.accumulate(shares) if shares else ()
            if any(count >= _LOOKS * (1 + 9 * peak) for count, peak in enumerate(peaks, 1)):
                return True
        return False

    def dies_away(self) -> bool:
        """Until the error is a few counts, or no more than what stirs the slider anyway."""
        limits, last_m = self._session.limits, math.inf
        for _ in range(_FADING_RESPONSE_TIMES):
            look = self._perform(program.watch(self._span_s))
            peak_m, is_centred = max(-look.from_m, look.to_m), look.from_m < 0 < look.to_m
            if peak_m <= limits.still_m or (is_centred and peak_m > _UNFADED * last_m):
                return True
            if not self._stands():
                return False
            last_m = peak_m
        return bool(last_m <= limits.departure_m)
