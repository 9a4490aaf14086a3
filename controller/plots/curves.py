"""What the plots of several responses share."""

from collections.abc import Callable, Iterable
from typing import Any

from controller.kernel.rows import Rows
from controller.metrics.averaging import filtered
from controller.metrics.response import Floats
from controller.metrics.steps import Step
from controller.plots.envelope import envelope, joined
from controller.plots.figures import BLUE, GREEN, GREY, ORANGE, plain
from controller.runs.run import Run
from controller.support.chunks import chunks
from controller.systems.law import law_title
from hal.units import format_quantity

# Red is kept for failures, and green, until late, for the band.
COLOURS = (BLUE, ORANGE, "#8e44ad", "#0f9d9d", "#8c564b", "#d65fa6", GREY, "#9aa514", GREEN, "k")
BUCKETS = 1000
AVERAGE: dict[str, Any] = {"color": "k", "lw": 1, "label": "average"}

Curve = tuple[Floats, Floats]


def thinned(
    samples: Rows, values: Callable[[Rows], Floats], first_row: int = 0, end_row: int | None = None
) -> Curve:
    """Time and `values` of a stretch of any length, as few enough points to draw."""
    end_row = len(samples) if end_row is None else end_row
    bucket = (end_row - first_row) // BUCKETS
    return joined(
        envelope(rows["time_s"], values(rows), bucket)
        for rows in chunks(samples, first_row, end_row)
    )


def thinned_average(
    samples: Rows, step: Step, filter_s: float, end_row: int | None = None
) -> Curve:
    pieces = ((r["time_s"], r["position_m"]) for r in chunks(samples, step.first_row, step.end_row))
    return as_judged(pieces, filter_s, (end_row or step.end_row) - step.first_row)


def as_judged(pieces: Iterable[Curve], filter_s: float, rows: int) -> Curve:
    """The first `rows` of a whole step's filtered position, as few enough points to draw."""
    parts, bucket = [], rows // BUCKETS
    for time_s, position in filtered(pieces, filter_s):
        parts.append(envelope(time_s[:rows], position[:rows], bucket))
        if (rows := rows - len(time_s)) <= 0:
            break
    return joined(parts)


def shade_band(axis: Any, centre: float, half_width: float, label: str | None = None) -> None:
    low, high = centre - half_width, centre + half_width
    axis.axhspan(low, high, color=GREEN, alpha=0.15, linewidth=0, label=label)


def setting(run: Run) -> str:
    """The law, rate, rig and clock, for a title."""
    law = str(run.info["design"]["law"])
    rate = format_quantity(run.info["config"]["loop"]["rate"], "Hz")
    rig = "simulated" if run.info.get("rig", {}).get("simulated") else "real"
    return f"{plain(law_title(law))} at {rate}, {rig} rig, {run.info.get('clock')} clock"
