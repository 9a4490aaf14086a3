"""A recording from another instrument, reduced to time, position and what else it has."""

import os
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from controller.metrics.response import Floats
from controller.support.arguments import Quantity, plain, quantity
from controller.support.errors import InputError
from controller.traces import columns, stamps
from controller.traces.exported import exported_columns, exported_info, is_export
from controller.traces.reading import read_table
from controller.traces.scales import in_si, share_unit
from controller.traces.table import Column, Table, Wanted
from controller.traces.time_base import time_base

_DECIMALS = {None: None, "point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass
class Trace:
    """`position` is in `unit`: `m` if the file names a length, else the file's own, or none.

    `reference` is in `reference_unit` likewise. `columns` says which column played each part.
    """

    path: Path
    time_s: Floats = field(repr=False)
    position: Floats = field(repr=False)
    reference: Floats | None = field(repr=False)
    output_v: Floats | None = field(repr=False)
    unit: str
    reference_unit: str
    columns: dict[str, str]
    notes: list[str]
    # Only if it was asked for: the command that drove the stage.
    input: Floats | None = field(default=None, repr=False, kw_only=True)
    input_unit: str = field(default="", kw_only=True)
    # Only of a run that settle exported.
    phase: Floats | None = field(default=None, repr=False)
    injected_v: Floats | None = field(default=None, repr=False)
    judged: Floats | None = field(default=None, repr=False)
    run_info: dict[str, Any] | None = field(default=None, repr=False)

    @property
    def period_s(self) -> float:
        """The median time between samples."""
        return float(np.median(np.diff(self.time_s)))


def cropped(trace: Trace, rows: slice) -> Trace:
    entries = {item.name: getattr(trace, item.name) for item in fields(trace)}
    signals: dict[str, Any] = {
        name: values[rows] for name, values in entries.items() if isinstance(values, np.ndarray)
    }
    return replace(trace, **signals)


def load_trace(
    path: str | os.PathLike[str],
    *,
    time: str | int | None = None,
    position: str | int | None = None,
    reference: str | int | None = None,
    input: str | int | None = None,
    period: Quantity | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    run: str | int | None = None,
) -> Trace:
    """Read text, MAT, TDMS, xlsx or Parquet. Raises InputError rather than guess.

    A column is given by its name, or its number from 1; `reference="none"` ignores the file's.
    `period` replaces the time column. `decimal` is `point` or `comma`. `run` picks one of a file's
    several runs or sheets, by name or number. `input` is the command's column, for `identify`; with
    it, no reference is looked for.
    """
    path = Path(path)
    if decimal not in _DECIMALS:
        raise InputError(f"decimal = {decimal!r} is not known", "use point or comma")
    period_s = None if period is None else quantity("period", period, "time")
    if period_s is not None and not 1e-15 <= period_s <= 1e6:
        raise InputError(
            f"period = {plain(period)!r} is out of range", "give the time between samples"
        )
    table = read_table(path, Wanted(plain(run), _DECIMALS[decimal], plain(position)))
    if input is not None and reference is None:
        reference = "none"
    given = plain({"time": time, "position": position, "reference": reference, "input": input})
    if is_export([column.heading for column in table.columns]):
        own = {"position": "position_m", "reference": "reference_m"}
        given |= {role: heading for role, heading in own.items() if given[role] is None}
    chosen = columns.choose(path, table, given, period_s is not None)
    measured = chosen["position"]
    for column in chosen.values():
        check_cells(path, table, column)

    time_s, source = time_base(path, table, chosen, period_s, time_unit)
    rows = np.flatnonzero(~np.isnan(measured.values) & ~np.isnan(time_s))
    if len(rows) < 2:
        raise InputError(
            f"{path}: column {measured} has fewer than two samples",
            "choose another with --position",
        )
    if len(rows) < len(time_s):
        table.notes.append(f"{len(time_s) - len(rows)} rows with an empty cell were left out")
        time_s = time_s[rows]
    time_s, rows = stamps.rising(path, table, time_s, measured.values, rows)

    def kept(values: Floats) -> Floats:
        return np.ascontiguousarray(values) if len(values) == len(rows) else values[rows]

    if "reference" in chosen:
        share_unit(measured, chosen["reference"], table.notes)
    signals: dict[str, tuple[Floats, str]] = {}
    for role in chosen.keys() - {"time"}:
        values, unit = in_si(chosen[role])
        if role != "position":
            values = _held(values, chosen[role].own_time_s, measured.own_time_s)
        signals[role] = kept(values), unit
    position_values, unit = signals["position"]
    reference_values, reference_unit = signals.get("reference", (None, ""))
    parts = {role: f"column {column}" for role, column in chosen.items()} | {"time": source}
    trace = Trace(
        path=path,
        time_s=time_s,
        position=position_values,
        reference=reference_values,
        output_v=signals["output"][0] if "output" in signals else None,
        unit=unit,
        reference_unit=reference_unit,
        columns=({"run": table.run_name} if table.run_name else {}) | parts,
        notes=table.notes,
    )
    trace.input, trace.input_unit = signals.get("input", (None, ""))
    if exported := exported_columns(table, rows):
        trace.phase = exported.get("phase") if "input" in chosen else None
        trace.run_info = exported_info(table, exported)
        if "reference" in chosen and chosen["reference"].heading.lower() == "reference_m":
            trace.phase, trace.injected_v = exported.get("phase"), exported.get("injected_v")
            trace.judged = exported.get("judged")
    return trace


def check_cells(path: Path, table: Table, column: Column) -> None:
    if column.flaw:
        number, cell = column.flaw
        place = f"{path}: row {number}" if table.line_numbers is None else f"{path}:{number}"
        raise InputError(
            f"{place}: {cell[:40]!r} in column {column} is not a usable number",
            "check that the channel was in range, or choose another"
            if table.line_numbers is None
            else "mend the cell or empty it; check --decimal, and that the channel was in range",
        )


def _held(values: Floats, own_time_s: Floats | None, time_s: Floats | None) -> Floats:
    """An empty cell keeps the value before it, as a logger that writes only changes means it."""
    known = np.flatnonzero(~np.isnan(values))
    if own_time_s is None or time_s is None or np.isnan(own_time_s[known]).any():
        if len(known) == len(values):
            return values
        places = np.searchsorted(known, np.arange(len(values)), "right")
    else:
        slack_s = 1e-6 * float(np.ptp(own_time_s[known])) / len(known)  # for rounded times
        places = np.searchsorted(own_time_s[known], time_s + slack_s, "right")
    return np.asarray(values[known[np.maximum(places - 1, 0)]])
