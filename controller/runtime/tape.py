"""The rows of the present segment, for decisions that are taken while the loop runs on."""

import numpy as np

from controller.kernel.rows import Rows
from controller.runtime.session import Session


class Tape:
    """A sink. Only the recorder adds, and it only appends, so reading needs no lock."""

    def __init__(self, session: Session) -> None:
        self._block, self._period_s = session.block, session.config.loop.period_ns * 1e-9
        self._chunks: list[Rows] = []
        self._taped = 0

    def add(self, rows: Rows) -> None:
        self._chunks.append(rows.copy())
        self._taped += len(rows)

    @property
    def now_s(self) -> float:
        return float(self._block.loop.time_s)

    def since(self, time_s: float) -> Rows:
        """Up to the newest row, even if the recorder has not yet come by."""
        loop = self._block.loop
        newest = self._block.latest(int((self.now_s - time_s) / self._period_s) + 64)
        if len(newest) and newest["time_s"][0] <= time_s:
            return newest[np.searchsorted(newest["time_s"], time_s) :]
        taped = self._taped
        newest = self._block.latest(int(loop.rows_given) - taped + 4096)
        newest_s = newest["time_s"][0] if len(newest) else np.inf
        older = [
            chunk[chunk["time_s"] < newest_s]
            for chunk in list(self._chunks)
            if chunk["time_s"][-1] >= time_s and chunk["time_s"][0] < newest_s
        ]
        rows: Rows = np.concatenate([*older, newest])
        return rows[np.searchsorted(rows["time_s"], time_s) :]

    def longest_gap_s(self, within_s: float) -> float:
        """Between two rows, in this much of the latest time."""
        time_s = self.since(max(self.now_s - within_s, 0.0))["time_s"]
        return float(np.max(np.diff(time_s), initial=0.0))

    def forget(self) -> None:
        """Let go of all that is taped so far."""
        del self._chunks[: len(self._chunks)]
