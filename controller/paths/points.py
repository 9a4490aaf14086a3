"""A path as the loop takes it: a point for each cycle, with the force that the model needs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controller.design.model import LoopModel
from controller.kernel.parameters import Limits, Point
from controller.kernel.planning import feed_forward_v
from controller.kernel.rows import Rows
from controller.paths.path import PIECE, Path
from controller.systems.linear import Floats

LEAST_REST_S, LEAST_REST_CYCLES = 0.02, 40  # A learned force begins and ends within this.
_FILTER_TIMES = 15  # in which the velocity filter forgets the path


@dataclass(frozen=True)
class Points:
    """They begin and end with the slider at rest."""

    path: Path
    model: LoopModel
    limits: Limits

    @property
    def first(self) -> int:
        """The point at which the path's time is 0."""
        return math.ceil((self.path.run_up_s + self._rest_s) / self.model.period_s)

    @property
    def last(self) -> int:
        return self.first + math.floor(self.path.duration_s / self.model.period_s + 1e-6)

    @property
    def count(self) -> int:
        return self.last + math.ceil((self.path.run_out_s + self._rest_s) / self.model.period_s)

    def time_s(self, start: int, stop: int) -> Floats:
        return np.arange(start - self.first, stop - self.first, dtype=float) * self.model.period_s

    def pieces(self, learned_v: Floats | None = None) -> Iterator[Rows]:
        """The force leads by the delay, and by half a period for the hold."""
        model, period_s = self.model, self.model.period_s
        ahead, share = divmod(model.delay_s / period_s + 0.5, 1.0)
        for start in range(0, self.count, PIECE):
            size = min(PIECE, self.count - start)
            time_s = self.time_s(start - 1, start + size + int(ahead) + 2)
            way_m = self.path.way_m(time_s)
            led_m = way_m[int(ahead) :]
            moved_m = np.diff(led_m)
            speed_m_s = (moved_m[1:] + moved_m[:-1]) / (2 * period_s)
            needed_v = feed_forward_v(
                self.limits,
                model.rigid_share,
                led_m[1:-1],
                speed_m_s,
                np.diff(moved_m) / period_s**2,
            )
            piece = np.zeros(size, Point.dtype)
            piece["way_m"] = way_m[1 : size + 1]
            piece["output_v"] = (1 - share) * needed_v[:-1] + share * needed_v[1:]
            if learned_v is not None:
                piece["learned_v"] = learned_v[start : start + size]
            elif self.path.learned_v:
                piece["learned_v"] = self.path.learned_v(time_s[1 : size + 1])
            yield piece

    def standing_still(self) -> Iterator[Rows]:
        """As many points, which go nowhere."""
        for start in range(0, self.count, PIECE):
            yield np.zeros(min(PIECE, self.count - start), Point.dtype)

    @property
    def _rest_s(self) -> float:
        model = self.model
        least_s = max(LEAST_REST_S, LEAST_REST_CYCLES * model.period_s)
        return max(least_s, _FILTER_TIMES * model.velocity_filter_s) + model.delay_s
