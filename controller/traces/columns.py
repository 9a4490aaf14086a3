"""Which column is the time, the position and the reference: by flag, by name, then by content."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.metrics.response import Floats
from controller.traces.headings import is_other_quantity, measure_of, role_of
from controller.traces.table import Column, Table

_MOST_NAMED = 12


def choose(
    path: Path, table: Table, given: Mapping[str, str | int | None], has_period: bool
) -> dict[str, Column]:
    """By role. Only `position` is always there."""
    ignore_reference = str(given["reference"]).lower() == "none" and given["reference"] is not None
    chosen = {
        role: _named(path, table, role, wanted)
        for role, wanted in given.items()
        if wanted is not None and not (role == "reference" and ignore_reference)
    }
    if len({column.number for column in chosen.values()}) < len(chosen):
        raise InputError(f"{path}: one column is given two parts", "name a different one for each")
    taken = {column.number for column in chosen.values()}
    free = [
        column
        for column in table.columns
        if column.number not in taken and (column.flaw or not np.isnan(column.values).all())
    ]
    roles = {column.number: _role(column) for column in free}

    def playing(*wanted: str | None) -> list[Column]:
        return [column for column in free if roles[column.number] in wanted]

    stages = playing("position") + [c for c in playing(None) if _kind(c) == "length"]
    for role, rivals in (("position", stages), ("reference", playing("reference"))):
        if not all(map(is_other, rivals)):
            roles |= {column.number: "other" for column in playing(role) if is_other(column)}

    own_times_s = [column.own_time_s for column in table.columns if column.own_time_s is not None]
    # Without a time base, LabVIEW numbers its samples.
    if "time" not in chosen and (
        not own_times_s or (playing("time") and all(map(counts_up, own_times_s)))
    ):
        found = playing("time") or _rising(playing(None), sole=len(free) + len(chosen) == 1)
        found = _clearest_time(found) if playing("time") else found
        if len(found) > 1 and not has_period:
            raise _ambiguous(path, "time", found)
        for column in found[:1]:
            chosen["time"], roles[column.number] = column, "time"
    if "reference" not in chosen and not ignore_reference and (found := playing("reference")):
        if len(found) > 1:
            raise _ambiguous(path, "reference", found)
        chosen["reference"] = found[0]
    if "position" not in chosen:
        unnamed = [column for column in playing(None) if not is_counter(column)]
        lengths = [column for column in unnamed if _kind(column) == "length"]
        found = _clearest_position(playing("position"), lengths) or unnamed or playing("output")
        if len(found) != 1:
            raise _ambiguous(path, "position", found or table.columns, none=not found)
        chosen["position"], roles[found[0].number] = found[0], "position"
    outputs = [c for c in playing("output") if _kind(c) == "voltage" and not c.flaw]
    return chosen | ({"output": outputs[0]} if len(outputs) == 1 else {})


def is_counter(column: Column) -> bool:
    return counts_up(column.values)


def counts_up(values: Floats) -> bool:
    """0, 1, 2, …: the number of the sample, which says nothing of its time."""
    values = values[~np.isnan(values)]
    return len(values) > 2 and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())


def _kind(column: Column) -> str | None:
    measure = measure_of(column.unit)
    return measure[0] if measure else None


def is_other(column: Column) -> bool:
    return _kind(column) != "length" and is_other_quantity(column.heading, column.unit)


def _role(column: Column) -> str | None:
    role = role_of(column.name)
    if role == "time" and _kind(column) in ("length", "voltage"):
        return None
    if (
        role == "position"
        and column.name.lower() == "response"
        and column.unit
        and not _kind(column)
    ):
        return None  # It may be an acceleration or a force.
    return role or ("time" if _kind(column) == "time" else None)


def _clearest_position(named: list[Column], lengths: list[Column]) -> list[Column]:
    """A name counts, but not against a unit: volts beside a length may be the drive's."""
    fitting = [column for column in named if _kind(column) != "voltage"]
    plain = [column for column in named if column.name.lower() in ("position", "pos")]
    return fitting or plain or named + lengths


def _clearest_time(named: list[Column]) -> list[Column]:
    """Of several columns that are called a time, those that run like one."""
    running = [column for column in named if _rises(column)] or named
    same = all(np.array_equal(running[0].values, other.values, equal_nan=True) for other in running)
    return running[:1] if same else running


def _rises(column: Column) -> bool:
    steps = np.diff(column.values[~np.isnan(column.values)])
    return bool(len(steps)) and bool((steps > 0).mean() > 0.9)


def _rising(unnamed: list[Column], *, sole: bool) -> list[Column]:
    """A response may rise throughout too, but not evenly; and an uneven time comes first."""
    rising = [column for column in unnamed if _rises(column) and not _kind(column) and not sole]
    timed = [column for column in rising if not is_counter(column)]
    even = []
    for column in timed:
        low, middle, high = np.nanpercentile(np.diff(column.values), [10, 50, 90])
        if high - low <= 0.5 * middle:
            even.append(column)
    counters = [column for column in rising if is_counter(column)]
    if even or counters:
        return even or counters[:1]
    return timed if timed and timed[0] is unnamed[0] else []


def _named(path: Path, table: Table, role: str, wanted: str | int) -> Column:
    text = " ".join(str(wanted).split())
    either = [c for c in table.columns if text in (c.heading, str(c.number)) and _kind(c) != "time"]
    if isinstance(wanted, str) and text.isdigit() and len(either) > 1:
        raise InputError(
            f"{path}: the {role}, {text}, could be the number of a channel or of a column",
            f"use a name: {' or '.join(column.name for column in either)}",
        )
    for matches in (
        lambda column: isinstance(wanted, str) and column.heading == text,
        lambda column: str(column.number) == text,
        lambda column: text.casefold() in (column.heading.casefold(), column.name.casefold()),
    ):
        found = [column for column in table.columns if matches(column)]
        if len(found) > 1:
            raise _ambiguous(path, role, found)
        if found and not found[0].flaw and np.isnan(found[0].values).all():
            raise InputError(f"{path}: column {found[0]} is empty", f"choose another with --{role}")
        if found:
            return found[0]
    raise InputError(
        f"{path}: there is no column of numbers {text[:60]!r} for the {role}",
        f"use a name or number of: {_listed(table.columns)}",
    )


def _ambiguous(path: Path, role: str, found: list[Column], *, none: bool = False) -> InputError:
    problem = f"none of the columns {{}} looks like the {role}"
    if not none:
        problem = f"any of the columns {{}} could be the {role}"
    return InputError(
        f"{path}: {problem.format(_listed(found))}", f"choose one with --{role}, by name or number"
    )


def _listed(found: list[Column]) -> str:
    return ", ".join(map(str, found[:_MOST_NAMED])) + (", …" if len(found) > _MOST_NAMED else "")
