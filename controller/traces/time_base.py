"""The time of each row of a table, in seconds."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from controller.metrics.response import Floats
from controller.support.errors import InputError
from controller.traces.columns import is_counter
from controller.traces.headings import measure_of
from controller.traces.table import Column, Table
from hal.units import format_quantity

GIVE_PERIOD = "give the time between samples with --period"
_UNIX_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_LEAST_LONG_TIME_S = 100
_LEAST_SERIAL_DAY = 36_000  # A spreadsheet counts days from 1900, and MATLAB from the year 0.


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
    samples = np.arange(len(chosen["position"].values), dtype=np.float64)
    if period_s:
        steps = column.values if column and counted else samples
        own = column.values if column and not counted else own_s
        if own is None:
            own = table.start_s + (table.period_s or period_s) * samples
        return period_s * (steps - _rows_before_zero(own)), "the period given"
    if column is None and own_s is not None and not np.isnan(own_s).all():
        return own_s, "the file's X values"
    stated = "" if counted and table.period_s else table.time_unit
    unit = time_unit or (column.unit or stated or _unix_unit(column.values) if column else "")
    measure = measure_of(unit)
    if column and measure and measure[0] == "time":
        return column.values * measure[1], f"column {column}"
    if time_unit and column:
        raise InputError(
            f"{path}: --time-unit {time_unit!r} is not a unit of time", "use s, ms, us or ns"
        )
    if time_unit:
        raise InputError(
            f"{path}: --time-unit {time_unit!r} has no time column to go with",
            f"name one with --time, or drop the flag and {GIVE_PERIOD}",
        )
    if table.period_s and table.period_s > 0 and (counted or not column):
        steps = column.values if column else samples
        return table.start_s + table.period_s * steps, "the interval that the file states"
    if column is None:
        raise InputError(f"{path}: no column looks like a time", f"{GIVE_PERIOD}, or use --time")
    if counted or unit or (column.values[~np.isnan(column.values)] % 1 == 0).all():
        problem = f"is in {unit[:20]!r}" if unit else "holds whole numbers and names no unit"
        raise InputError(
            f"{path}: column {column} {problem}, so the time scale is not known",
            f"give its unit with --time-unit, or {GIVE_PERIOD}",
        )
    first, last = np.nanmin(column.values), np.nanmax(column.values)
    if first > _LEAST_SERIAL_DAY and last - first < 5e-6 * len(samples):
        raise InputError(
            f"{path}: column {column} names no unit, and may count days",
            f"{GIVE_PERIOD}, or use --time-unit s",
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


def moment(time_s: float) -> str:
    """Unix time needs all its digits."""
    if abs(time_s) < _LEAST_LONG_TIME_S:
        return format_quantity(round(time_s, 12), "s", 6)
    return f"{time_s:.6f}".rstrip("0").rstrip(".") + " s"


def _unix_unit(values: Floats) -> str:
    """Nothing else in a time column is this large, apart from a board's count of microseconds."""
    early = values[~np.isnan(values)][1:100]
    first, step = (early[0], np.ptp(early) / len(early)) if len(early) else (0.0, 0.0)
    for unit, per_s in _UNIX_UNITS.items():
        if 1e9 < first / per_s < 4e9 and (unit != "s" or step <= 1 or (early % 1).any()):
            return unit
    return ""
