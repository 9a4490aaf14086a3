"""Whether a reference is in the position's unit. If it might be, the two are compared."""

import re

import numpy as np

from controller.metrics.response import Floats
from controller.traces.headings import is_other_quantity, kind_of, measure_of, unit_ratio
from controller.traces.table import Column

_COMPARED_SAMPLES = 20_000


def share_unit(position: Column, reference: Column, notes: list[str]) -> None:
    """Leave the two in units of one kind, unless they are known to measure different things."""
    if is_other(reference) and not is_other(position):
        # Beside `Speed setpoint`, `Measured` may well be the speed.
        if not _kind(position) and _alike(reference.values, position.values):
            position.unit = reference.unit
        else:
            reference.unit = reference.unit or "unknown"
    elif (ratio := unit_ratio(reference.unit, position.unit)) and _kind(position):
        if not measure_of(position.unit):
            reference.values, reference.unit = reference.values * ratio, position.unit
    elif position.unit != reference.unit:
        if position.unit and _is_doubtful(reference, position):
            _adopt(reference, position, notes)
        elif _is_doubtful(position, reference):
            _adopt(position, reference, notes)


def in_si(column: Column) -> tuple[Floats, str]:
    """Lengths and voltages. Any other unit stays as it is."""
    kind, factor = measure_of(column.unit) or ("", 1.0)
    unit = {"length": "m", "voltage": "V"}.get(kind)
    if unit is None:
        return column.values, column.unit
    return column.values if factor == 1 else column.values * factor, unit


def is_other(column: Column) -> bool:
    """A current, force or speed. A torque's Nm is no length."""
    length = kind_of(column.unit) == "length" and column.unit != "Nm"
    return not length and is_other_quantity(column.heading, column.unit)


def steps_ahead_of(column: Column, position: Column) -> bool:
    """Whether it jumps, and the position then follows it from and to about the same levels."""
    ratio = unit_ratio(column.unit, position.unit)
    if ratio is None and _kind(column) and _kind(position):
        return False
    known = ~np.isnan(column.values) & ~np.isnan(position.values)
    leading, following = column.values[known] * (ratio or 1), position.values[known]
    if len(leading) < 3 or not _alike(leading, following):
        return False
    jumps = np.abs(np.diff(leading))
    if jumps.max() < max(0.2 * np.ptp(leading), 1.5 * np.abs(np.diff(following)).max()):
        return False
    row = int((jumps > jumps.max() / 2).argmax())
    return bool(abs(following[row] - leading[row]) < 0.2 * jumps[row])


def _kind(column: Column) -> str | None:
    """`pos_min` is not in minutes, nor `Target A` in amperes."""
    kind = kind_of(column.unit)
    names_an_axis = kind == column.unit != "%" and not is_other(column)
    return None if kind == "time" or names_an_axis else kind


def _is_doubtful(column: Column, other: Column) -> bool:
    """The m of `theta_m` may stand for motor or measured."""
    suffixed = re.search(r"_m$", column.heading, re.IGNORECASE)
    return not _kind(column) or bool(suffixed and _alike(other.values, column.values))


def _adopt(column: Column, other: Column, notes: list[str]) -> None:
    """The other's unit, or SI if that fits their sizes far better."""
    values, si_unit = in_si(other)
    size, si_size = (float(np.nanmax(np.abs(own))) for own in (column.values, values))
    named = f"is in {column.unit[:20]!r}, which is not known" if column.unit else "names no unit"
    column.unit = si_unit if 0.5 * si_size < size < 2 * si_size else other.unit
    notes.append(f"column {column} {named}, so it is read in {column.unit[:20]}")


def _alike(leading: Floats, following: Floats) -> bool:
    stride = 1 + len(leading) // _COMPARED_SAMPLES
    leading, following = leading[::stride], following[::stride]
    known = ~np.isnan(leading) & ~np.isnan(following)
    if not known.any():
        return False
    leading, following = leading[known], following[known]
    span = np.ptp(leading)
    apart = np.median(np.abs(following - leading))
    return bool(0.3 * span < np.ptp(following) < 2.5 * span and apart < 0.6 * span)
