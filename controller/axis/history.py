"""The newest rows, in constant memory."""

import bisect
import threading
import weakref

import numpy as np

from controller.kernel.rows import CONTROLLING, ROW, Rows
from controller.runtime.session import Session
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, RefusedError
from hal.units import format_quantity

_USUAL_S, _USUAL_MOST_ROWS, _MOST_ROWS = 30.0, 2_000_000, 50_000_000
_AFTERMATH_S = 0.5


class History:
    """A sink that any thread may read."""

    def __init__(self, capacity_rows: int, row: np.dtype[np.void] = ROW) -> None:
        self.capacity_rows, self._row = capacity_rows, row
        # Copying rows as plain bytes is many times faster than field by field.
        self._ring = np.empty(capacity_rows, np.dtype((np.void, row.itemsize)))
        self._time_s = self._ring.view(self._row)["time_s"]
        self._added = self.controlled_rows = 0
        self._lock = threading.Lock()

    def add(self, rows: Rows) -> None:
        kept = rows.view(self._ring.dtype)[-self.capacity_rows :]
        with self._lock:
            self._added += len(rows)
            self.controlled_rows += int(np.count_nonzero(rows["phase"] == CONTROLLING))
            first = (self._added - len(kept)) % self.capacity_rows
            fitting = min(len(kept), self.capacity_rows - first)
            self._ring[first : first + fitting] = kept[:fitting]
            self._ring[: len(kept) - fitting] = kept[fitting:]

    @property
    def newest_s(self) -> float:
        with self._lock:
            return self._time_of(self._added - 1) if self._added else 0.0

    def between(self, from_s: float = -np.inf, to_s: float = np.inf) -> Rows:
        """A copy of the rows with from_s <= time_s <= to_s."""
        with self._lock:
            kept = range(max(self._added - self.capacity_rows, 0), self._added)
            first = bisect.bisect_left(kept, from_s, key=self._time_of)
            count = max(bisect.bisect_right(kept, to_s, key=self._time_of) - first, 0)
            start = (kept.start + first) % self.capacity_rows
            head = self._ring[start : start + count]
            return np.concatenate([head, self._ring[: count - len(head)]]).view(self._row)

    def shift(self, until_s: float, shift_m: float) -> None:
        """Count the positions before that time from a new zero."""
        with self._lock:
            rows = self._ring.view(self._row)[: self._added]
            earlier = rows["time_s"] < until_s
            for column in ("reference_m", "position_m", "expected_m"):
                rows[column][earlier] += shift_m

    def check_fits(self, step_s: float, rate_hz: float) -> None:
        history_s = self.capacity_rows / rate_hz
        if 1.1 * step_s > history_s:
            raise RefusedError(
                f"this step takes {format_quantity(step_s, 's', 3)} to judge, too long for the "
                f"history of {format_quantity(history_s, 's', 3)}",
                "shorten the settling time, or start with a longer `history` (--history)",
            )

    def _time_of(self, row: int) -> float:
        return float(self._time_s[row % self.capacity_rows])


class TripWatch:
    """A sink for the history, which copies that soon after a trip: parking may outlast it."""

    def __init__(self, history: History, session: Session) -> None:
        self._history, self._session = history, weakref.proxy(session)
        self._after_s = (
            _aftermath_rows(history, session.config.loop.rate) / session.config.loop.rate
        )
        self._copy: Rows | None = None

    def add(self, rows: Rows) -> None:
        if self._copy is None and (trip_s := self._session.trip_s) is not None:
            count = int(np.searchsorted(rows["time_s"], trip_s + self._after_s))
            if count < len(rows):
                self._history.add(rows[:count])
                self._copy, rows = self._history.between(), rows[count:]
        self._history.add(rows)

    def rows(self) -> Rows:
        return self._history.between() if self._copy is None else self._copy


class Aftermath:
    """A sink that adds only the first moments after a trip, so that the history keeps the trip."""

    def __init__(self, history: History, rate_hz: float) -> None:
        self._history = history
        self._room = _aftermath_rows(history, rate_hz)

    def add(self, rows: Rows) -> None:
        if len(rows := rows[: self._room]):
            self._room -= len(rows)
            self._history.add(rows)


def _aftermath_rows(history: History, rate_hz: float) -> int:
    return min(round(_AFTERMATH_S * rate_hz), history.capacity_rows // 10)


def capacity_rows(history: Quantity | None, rate_hz: float) -> int:
    if history is None:
        return min(round(_USUAL_S * rate_hz), _USUAL_MOST_ROWS)
    rows = quantity("history", history, "time") * rate_hz
    if not rate_hz <= rows <= _MOST_ROWS:
        raise InputError(
            f"history = {history!r} is out of range",
            f"use from 1 s to {_MOST_ROWS / rate_hz:.0f} s",
        )
    return round(rows)
