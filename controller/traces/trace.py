"""A recording from another instrument, reduced to time, position and what else it has."""

import os
from dataclasses import dataclass, field
from itertools import chain, dropwhile
from pathlib import Path

import numpy as np

from controller.arguments import Quantity, quantity
from controller.errors import InputError
from controller.kernel.rows import ROW
from controller.metrics.response import Floats
from controller.traces import columns
from controller.traces.headings import measure_of
from controller.traces.layout import read_delimited
from controller.traces.lvm import SIGNATURE, read_lvm
from controller.traces.table import Column, Table
from controller.traces.text import open_lines
from controller.traces.time_base import check_increasing, time_base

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
    phase: Floats | None = field(default=None, repr=False)  # of a run that settle exported

    @property
    def period_s(self) -> float:
        """The median time between samples."""
        return float(np.median(np.diff(self.time_s)))


def load_trace(
    path: str | os.PathLike[str],
    *,
    time: str | int | None = None,
    position: str | int | None = None,
    reference: str | int | None = None,
    period: Quantity | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> Trace:
    """Read delimited text or a LabVIEW .lvm. Raises InputError rather than guess.

    A column is given by its name, or its number from 1; `reference="none"` ignores the file's.
    `period` replaces the time column. `decimal` is `point` or `comma`.
    """
    path = Path(path)
    if decimal not in _DECIMALS:
        raise InputError(f"decimal = {decimal!r} is not known", "use point or comma")
    period_s = None if period is None else quantity("period", period, "time")
    if period_s is not None and not 1e-15 <= period_s <= 1e6:
        raise InputError(f"period = {period!r} is out of range", "give the time between samples")
    table = _read_table(path, _DECIMALS[decimal])
    given = {"time": time, "position": position, "reference": reference}
    chosen = columns.choose(path, table, given, period_s is not None)
    measured = chosen["position"]
    for column in chosen.values():
        _check_cells(path, column)

    time_s, source = time_base(path, table, chosen, period_s, time_unit)
    kept = ~np.isnan(measured.values) & ~np.isnan(time_s)
    if kept.sum() < 2:
        raise InputError(
            f"{path}: column {measured} has fewer than two samples",
            "choose another with --position",
        )
    if not kept.all():
        table.notes.append(f"{int((~kept).sum())} rows with an empty cell were left out")
    check_increasing(path, time_s[kept], table.line_numbers[kept])

    if "reference" in chosen:
        _share_unit(measured, chosen["reference"], table.notes)
    signals: dict[str, tuple[Floats, str]] = {}
    for role in chosen.keys() - {"time"}:
        values, unit = _in_si(chosen[role])
        if role != "position":
            values = _held(values, chosen[role].own_time_s, measured.own_time_s)
        signals[role] = values[kept], unit
    position_values, unit = signals["position"]
    reference_values, reference_unit = signals.get("reference", (None, ""))
    phase = _exported_phase(table, chosen)
    return Trace(
        path=path,
        time_s=time_s[kept],
        position=position_values,
        reference=reference_values,
        output_v=signals["output"][0] if "output" in signals else None,
        unit=unit,
        reference_unit=reference_unit,
        columns={role: f"column {column}" for role, column in chosen.items()} | {"time": source},
        notes=table.notes,
        phase=None if phase is None else phase[kept],
    )


def _read_table(path: Path, decimal: str | None) -> Table:
    with open_lines(path) as lines:
        first = next(dropwhile(lambda line: not line[1].strip(), lines), (1, ""))
        read = read_lvm if first[1].lstrip('" ').startswith(SIGNATURE) else read_delimited
        return read(path, chain([first], lines), decimal)


def _check_cells(path: Path, column: Column) -> None:
    if column.flaw:
        number, cell = column.flaw
        raise InputError(
            f"{path}:{number}: {cell[:40]!r} in column {column} is not a usable number",
            "mend the cell or empty it; check --decimal, and that the channel was in range",
        )


def _exported_phase(table: Table, chosen: dict[str, Column]) -> Floats | None:
    """If this is a run that settle exported, read with its own reference."""
    found = {column.heading: column for column in table.columns}
    if found.keys() >= set(ROW.names or ()) and chosen.get("reference") is found["reference_m"]:
        phase = found["phase"].values
        return None if np.isnan(phase).any() else phase
    return None


def _share_unit(position: Column, reference: Column, notes: list[str]) -> None:
    """A column without a unit is in the other's, or in SI if that fits their sizes far better."""
    if columns.is_other(reference) and not columns.is_other(position):
        reference.unit = reference.unit or "unknown"
        return
    for bare, other in ((position, reference), (reference, position)):
        if other.unit and not bare.unit:
            in_si, si_unit = _in_si(other)
            size, si_size = (float(np.nanmax(np.abs(values))) for values in (bare.values, in_si))
            bare.unit = si_unit if 0.5 * si_size < size < 2 * si_size else other.unit
            notes.append(f"column {bare} names no unit, so it is read in {bare.unit[:20]}")


def _in_si(column: Column) -> tuple[Floats, str]:
    kind, factor = measure_of(column.unit) or ("", 1.0)
    return column.values * factor, {"length": "m", "voltage": "V"}.get(kind, column.unit)


def _held(values: Floats, own_time_s: Floats | None, time_s: Floats | None) -> Floats:
    """An empty cell keeps the value before it, as a logger that writes only changes means it."""
    known = np.flatnonzero(~np.isnan(values))
    if own_time_s is None or time_s is None or np.isnan(own_time_s[known]).any():
        places = np.searchsorted(known, np.arange(len(values)), "right")
    else:
        places = np.searchsorted(own_time_s[known], time_s, "right")
    return np.asarray(values[known[np.maximum(places - 1, 0)]])
