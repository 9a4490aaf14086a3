"""How closely a path was followed, measured as the rows pass."""

import math
from collections.abc import Callable

import numpy as np

from controller.kernel.rows import Rows
from controller.kernel.states import State


class FollowingMeter:
    """A sink for one repeat of `count` points, of which `judged` count.

    `start_s` gives the time of the first point, once there is one. With `keeps`, the error and the
    output of every point are kept too. `ripple` are the points between which the speed is taken.
    """

    def __init__(
        self,
        start_s: Callable[[], float | None],
        period_s: float,
        count: int,
        judged: range,
        ripple: range = range(0),
        *,
        keeps: bool = False,
    ) -> None:
        self.from_s = self.to_s = math.nan  # of the judged rows
        self.peak_m = 0.0
        self._start_s, self._period_s, self._count = start_s, period_s, count
        self._judged, self._ripple = judged, ripple
        self._kept = np.full((2, count * keeps), np.nan)
        self._paused = self._rows = self._speeds = 0
        self._squares_m2 = self._speed_squares = 0.0
        self._last = np.empty((2, 0))  # the point and the error at which the speed was last taken

    def add(self, rows: Rows) -> None:
        if (start_s := self._start_s()) is None:
            return
        rows = rows[np.searchsorted(rows["time_s"], start_s) :]
        # The path waits during a feedback test.
        paused = self._paused + np.cumsum(rows["state"] != State.POSITION)
        points = np.rint((rows["time_s"] - start_s) / self._period_s).astype(np.int64) - paused
        self._paused = int(paused[-1]) if len(rows) else self._paused
        error_m = rows["position_m"] - rows["reference_m"]
        if self._kept.size:
            within = (points >= 0) & (points < self._count)
            steered_v = rows["output_v"] - rows["cancel_v"]
            self._kept[:, points[within]] = error_m[within], steered_v[within]
        first, end = np.searchsorted(points, [self._judged.start, self._judged.stop])
        if end > first:
            judged_m = error_m[first:end]
            self.from_s = self.from_s if self._rows else float(rows["time_s"][first])
            self.to_s, self._rows = float(rows["time_s"][end - 1]), self._rows + len(judged_m)
            self._squares_m2 += float(judged_m @ judged_m)
            self.peak_m = max(self.peak_m, float(np.abs(judged_m).max()))
        if self._ripple:
            self._add_speeds(points, error_m)

    @property
    def rms_m(self) -> float:
        return math.sqrt(self._squares_m2 / max(self._rows, 1))

    @property
    def ripple_m_s(self) -> float | None:
        """The rms of the speed less the path's."""
        return math.sqrt(self._speed_squares / self._speeds) if self._speeds else None

    def kept(self) -> tuple[np.ndarray, np.ndarray]:
        """The error and the output. Straight lines bridge the slots that were missed."""
        known = np.flatnonzero(~np.isnan(self._kept[0]))
        error_m, output_v = (
            np.interp(np.arange(self._count), known, row[known]) for row in self._kept
        )
        return error_m, output_v

    def forget(self) -> None:
        self._kept = np.empty((2, 0))

    def _add_speeds(self, points: np.ndarray, error_m: np.ndarray) -> None:
        ripple = self._ripple
        taken = (points >= ripple.start) & (points < ripple.stop)
        taken &= ((points - ripple.start) % ripple.step == 0) & (np.diff(points, prepend=-1) > 0)
        samples = np.append(self._last, [points[taken], error_m[taken]], axis=1)
        apart, gained_m = np.diff(samples)
        speeds_m_s = gained_m[apart > 0] / (apart[apart > 0] * self._period_s)
        self._speed_squares += float(speeds_m_s @ speeds_m_s)
        self._speeds, self._last = self._speeds + len(speeds_m_s), samples[:, -1:]
