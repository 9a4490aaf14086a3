"""The time of each row of a table, in seconds."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.metrics.response import Floats
from controller.traces.columns import is_counter
from controller.traces.headings import measure_of
from controller.traces.table import Column, Table

_GIVE_PERIOD = "give the time between samples with --period"


def time_base(
    path: Path,
    table: Table,
    chosen: Mapping[str, Column],
    period_s: float | None,
    time_unit: str | None,
) -> tuple[Floats, str]:
    """The times, and in words where they came from."""
    column, own_s = chosen.get("time"), chosen["position"].own_time_s
    counted = column is not None and is_counter(column)
    samples = np.arange(len(table.line_numbers), dtype=np.float64)
    if period_s:
        steps = column.values if column and counted else samples
        own = column.values if column and not counted else own_s
        if own is None:
            own = table.start_s + (table.period_s or period_s) * samples
        return period_s * (steps - _rows_before_zero(own)), "the period given"
    if column is None and own_s is not None and not np.isnan(own_s).all():
        return own_s, "the file's X values"
    stated = "" if counted and table.period_s else table.time_unit
    unit = time_unit or (column.unit or stated if column else "")
    measure = measure_of(unit)
    if column and measure and measure[0] == "time":
        return column.values * measure[1], f"column {column}"
    if time_unit:
        problem = "is not a unit of time" if column else "has no time column to go with"
        raise InputError(f"{path}: --time-unit {time_unit!r} {problem}", "use s, ms, us or ns")
    if table.period_s and table.period_s > 0 and (counted or not column):
        steps = column.values if column else samples
        return table.start_s + table.period_s * steps, "the interval in the preamble"
    if column is None:
        raise InputError(f"{path}: no column looks like a time", f"{_GIVE_PERIOD}, or use --time")
    if counted or unit or (column.values[~np.isnan(column.values)] % 1 == 0).all():
        problem = f"is in {unit[:20]!r}" if unit else "holds whole numbers and names no unit"
        raise InputError(
            f"{path}: column {column} {problem}, so the time scale is not known",
            f"give its unit with --time-unit, or {_GIVE_PERIOD}",
        )
    table.notes.append(f"column {column} names no unit, so it is read as seconds (see --time-unit)")
    return column.values, f"column {column}"


def _rows_before_zero(times: Floats) -> int:
    """The file's t = 0 is its trigger, whatever its unit, and however it is rounded."""
    rows = np.flatnonzero(~np.isnan(times))
    if not len(rows) or not times[rows[0]] < 0 <= times[rows[-1]]:
        return 0
    ends = rows[[0, -1]]
    return round(float(np.interp(0, times[ends], ends)))


def check_increasing(path: Path, time_s: Floats, line_numbers: NDArray[np.int64]) -> None:
    stuck = np.flatnonzero(np.diff(time_s) <= 0)
    if len(stuck):
        before_s, after_s = time_s[stuck[0] : stuck[0] + 2]
        remedy = "sort the rows by time, and give each capture its own file"
        raise InputError(
            f"{path}:{line_numbers[stuck[0] + 1]}: the time goes from {before_s:.9g} s "
            f"to {after_s:.9g} s, and must rise",
            f"write it with more digits, or {_GIVE_PERIOD}" if before_s == after_s else remedy,
        )
