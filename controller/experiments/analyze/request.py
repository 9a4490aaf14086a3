"""What the user asks of an analysis, checked and in SI units."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np

from controller.metrics.response import Floats
from controller.support.arguments import (
    Quantity,
    criterion_percent,
    filter_time_s,
    quantity,
    window_m,
)
from controller.support.errors import InputError
from controller.traces.headings import unit_ratio
from controller.traces.steps import Hints
from controller.traces.text.cells import OVER_RANGE, with_unit
from controller.traces.time_base import moment

MOST_STEPS = 10_000


@dataclass(frozen=True)
class Request:
    """Levels and the window are in the record's unit."""

    criterion_percent: float | None
    window: float | None
    filter_s: float | None  # 0 sets a run's own aside
    start_s: float | None
    end_s: float | None
    hints: Hints

    def check_filter(self, name: str, time_s: Floats) -> None:
        if not self.filter_s or len(time_s) < 2:
            return
        period_s = float(np.median(np.diff(time_s[:1000])))
        if self.filter_s < 2 * period_s * (1 - 1e-6):
            raise InputError(
                f"{name}: filter = {moment(self.filter_s)} is under two samples, which are "
                f"{moment(period_s)} apart",
                "average over a longer time, or drop --filter",
            )

    def rows(self, name: str, time_s: Floats) -> slice:
        """From the row before the start, since a step is seen only against what came before."""
        if self.start_s is None and self.end_s is None:
            return slice(None)
        # By bisection, as a run's times may be mapped from a file of any length.
        first = 0 if self.start_s is None else bisect_left(time_s, self.start_s)
        end = len(time_s) if self.end_s is None else bisect_right(time_s, self.end_s)
        if end - first < 2:
            span = f"from {moment(time_s[0])} to {moment(time_s[-1])}" if len(time_s) else "empty"
            raise InputError(
                f"{name}: --start and --end leave fewer than two samples; the record is {span}",
                "give times within the record, as the file counts them",
            )
        return slice(max(first - 1, 0), end)


def checked_request(
    unit: str,
    criterion: Quantity | None = None,
    *,
    window: Quantity | None = None,
    filter: Quantity | None = None,
    start: Quantity | None = None,
    end: Quantity | None = None,
    step_at: Quantity | None = None,
    baseline: Quantity | None = None,
    target: Quantity | None = None,
) -> Request:
    half_width = window_m(_level("window", window, unit), criterion)
    start_s, end_s, step_at_s = (
        None if value is None else quantity(name, value, "time")
        for name, value in (("start", start), ("end", end), ("step_at", step_at))
    )
    if start_s is not None and end_s is not None and end_s <= start_s:
        raise InputError(f"end = {end!r} is not after start = {start!r}", "swap them")
    return Request(
        None if criterion is None else criterion_percent(criterion),
        half_width,
        None if filter is None else filter_time_s(filter),
        start_s,
        end_s,
        Hints(step_at_s, _level("baseline", baseline, unit), _level("target", target, unit)),
    )


def _level(name: str, value: Quantity | None, unit: str) -> float | None:
    if value is None:
        return None
    kind = {"m": "length", "V": "voltage"}.get(unit, "number")
    parts = with_unit(value) if isinstance(value, str) and kind == "number" else None
    if parts and (ratio := unit_ratio(parts[1], unit)):
        level = quantity(name, parts[0], kind) * ratio
    else:
        level = quantity(name, value, kind)
    if level and not 1 / OVER_RANGE < abs(level) < OVER_RANGE:
        raise InputError(f"{name} = {level!r} is out of range", "give it at the record's scale")
    return level
