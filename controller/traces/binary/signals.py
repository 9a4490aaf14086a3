"""From the named arrays of a binary file to a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats
from controller.traces import limits
from controller.traces.headings import name_and_unit
from controller.traces.table import Column, Table
from controller.traces.text.cells import OVER_RANGE


@dataclass
class Signal:
    heading: str
    values: NDArray[Any]  # numbers, dates or durations
    unit: str = ""
    time_s: Floats | None = None
    name: str | None = None  # unless it is what the heading says


def table_of(path: Path, signals: Sequence[Signal]) -> Table:
    """A shorter signal is filled up with empty cells."""
    rows = max((len(signal.values) for signal in signals), default=0)
    limits.check(path, len(signals), limits.MOST_COLUMNS, "columns")
    limits.check_binary(path, rows, rows * len(signals))
    table = Table([])
    for number, signal in enumerate(signals, 1):
        name, unit = name_and_unit(signal.heading) if signal.name is None else (signal.name, "")
        values, kind = signal.values, signal.values.dtype.kind
        column = Column(number, signal.heading, name, signal.unit or unit, np.empty(0))
        if kind in "Mm":
            known = values[~np.isnat(values)]
            origin = known[0] if kind == "M" and len(known) else np.zeros((), values.dtype)
            values = (values - origin) / np.timedelta64(1, "s")
            column.name, column.unit, column.is_clock = "time", "s", kind == "M"
        column.values = _filled(values, rows)
        if signal.time_s is not None:
            column.own_time_s = _filled(signal.time_s[: len(values)], rows)
        for own in (column.values, column.own_time_s):
            if own is not None and (bad := np.abs(own) >= OVER_RANGE).any():
                column.flaw = int(bad.argmax()) + 1, str(own[bad.argmax()])
        table.columns.append(column)
    return table


def _filled(values: NDArray[Any], rows: int) -> Floats:
    with np.errstate(invalid="ignore"):  # A damaged file may hold signalling NaNs.
        floats = np.asarray(values, np.float64)
    return floats if len(floats) == rows else np.append(floats, np.full(rows - len(floats), np.nan))
