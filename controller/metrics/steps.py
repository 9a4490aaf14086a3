"""Finding the steps in a run's samples and judging them, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.kernel.rows import CONTROLLING, Rows
from controller.metrics.averaging import measure_filtered
from controller.metrics.response import StepMeter, StepMetrics
from controller.support.chunks import chunks

_LEAST_STEP_M = 1e-13


@dataclass(frozen=True)
class Step:
    """A change of the reference, and the rows up to the next one or to the end of control."""

    first_row: int
    end_row: int
    time_s: float
    end_time_s: float
    from_m: float
    to_m: float


def in_control(rows: Rows) -> NDArray[np.bool_]:
    """Which rows the law steered. All, in a record that has no phases."""
    if "phase" not in (rows.dtype.names or ()):
        return np.ones(len(rows), bool)
    return np.asarray(rows["phase"] == CONTROLLING)


def find_steps(samples: Rows, column: str = "reference_m") -> Iterator[Step]:
    begun: tuple[int, float, float, float] | None = None
    offset, last_time_s = 0, 0.0
    last_m = np.nan  # the reference, or NaN while the law is not in control
    for rows in chunks(samples):
        reference_m = rows[column]
        if not (controlled := in_control(rows)).all():
            reference_m = np.where(controlled, reference_m, np.nan)
        if (reference_m == last_m).all():  # as in nearly all of a long run
            offset, last_time_s = offset + len(rows), float(rows["time_s"][-1])
            continue
        before_m = np.concatenate([[last_m], reference_m[:-1]])
        changes = (reference_m != before_m) & ~np.isnan(before_m)
        on_a_path = np.zeros(len(rows), bool)
        if column == "reference_m":
            on_a_path = _on_a_path(samples[column], offset, changes, reference_m - before_m)
            changes &= ~(on_a_path & np.append(False, on_a_path[:-1]))
        for row in np.flatnonzero(changes).tolist():
            if begun:
                end_s = float(rows["time_s"][row - 1]) if row else last_time_s
                yield Step(begun[0], offset + row, begun[1], end_s, begun[2], begun[3])
            time_s, to_m = float(rows["time_s"][row]), float(reference_m[row])
            is_step = not (np.isnan(to_m) or on_a_path[row])
            begun = (offset + row, time_s, float(before_m[row]), to_m) if is_step else None
        offset, last_time_s, last_m = offset + len(rows), float(rows["time_s"][-1]), reference_m[-1]
    if begun:
        yield Step(begun[0], offset, begun[1], last_time_s, begun[2], begun[3])


def _on_a_path(
    reference_m: NDArray[np.float64],
    first: int,
    changes: NDArray[np.bool_],
    by_m: NDArray[np.float64],
) -> NDArray[np.bool_]:
    """A path changes the reference in one row after another, or by no more than rounding."""
    around = reference_m[
        np.arange(first - 2, first + len(changes) + 1).clip(0, len(reference_m) - 1)
    ]
    moves = np.diff(around) != 0
    is_slight = np.abs(by_m) < _LEAST_STEP_M
    return np.asarray(changes & moves[1:-1] & (moves[:-2] | moves[2:] | is_slight))


def judge_step(
    samples: Rows,
    step: Step,
    criterion_percent: float,
    column: str = "position_m",
    *,
    window_m: float | None = None,
    count_m: float = 0.0,
    filter_s: float | None = None,
) -> StepMetrics:
    """Measure one step. `window_m` and `count_m` are as for `StepMeter`."""
    span = step.time_s, step.end_time_s, step.from_m, step.to_m
    meter = StepMeter(*span, criterion_percent, window_m=window_m, count_m=count_m)
    parts = chunks(samples, step.first_row, step.end_row)
    pieces = ((rows["time_s"], rows[column], rows["output_v"]) for rows in parts)
    if filter_s:
        return measure_filtered(meter, pieces, filter_s)
    for piece in pieces:
        meter.add(*piece)
    return meter.result()
