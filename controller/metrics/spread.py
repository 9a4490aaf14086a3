"""Many steps at once: their mean and spread, and the limits that each one must meet."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from controller.metrics.response import StepMetrics
from hal.units import format_quantity


@dataclass(frozen=True)
class StepLimits:
    """None sets no limit. A step that does not settle always fails."""

    max_settling_time_s: float | None = None
    max_overshoot_percent: float | None = None

    def missed_by(self, metrics: StepMetrics) -> list[str]:
        misses = []
        most_s, most_percent = self.max_settling_time_s, self.max_overshoot_percent
        if metrics.settling_time_s is None:
            misses.append(f"not settled: {metrics.not_settled_reason}")
        elif most_s is not None and metrics.settling_time_s > most_s:
            took, allowed = (format_quantity(t, "s", 5) for t in (metrics.settling_time_s, most_s))
            misses.append(f"settling time {took} is above {allowed}")
        if most_percent is not None and metrics.overshoot_percent > most_percent:
            misses.append(
                f"overshoot {metrics.overshoot_percent:.4g} % is above {most_percent:g} %"
            )
        return misses


def spread(values: Iterable[float | None]) -> dict[str, float | None]:
    """Of the values that exist. `std` is the sample standard deviation, so it needs two."""
    known = [value for value in values if value is not None]
    return {
        "mean": statistics.fmean(known) if known else None,
        "std": statistics.stdev(known) if len(known) > 1 else None,
        "min": min(known, default=None),
        "max": max(known, default=None),
    }


def size_of(metrics: StepMetrics) -> float:
    """Signed, and rounded so that equal steps from different places are equal."""
    return float(f"{metrics.target_m - metrics.baseline_m:.7g}")


def summary(steps: Sequence[StepMetrics]) -> dict[str, Any]:
    return {
        "count": len(steps),
        "settled": sum(step.settling_time_s is not None for step in steps),
        "settling_time_s": spread(step.settling_time_s for step in steps),
        "overshoot_percent": spread(step.overshoot_percent for step in steps),
    }


def summaries_by_size(steps: Sequence[StepMetrics]) -> list[dict[str, Any]]:
    """One for each size and direction, the smallest first."""
    groups: dict[float, list[StepMetrics]] = {}
    for step in steps:
        groups.setdefault(size_of(step), []).append(step)
    sizes_m = sorted(groups, key=lambda size_m: (abs(size_m), -size_m))
    return [{"size_m": size_m, **summary(groups[size_m])} for size_m in sizes_m]
