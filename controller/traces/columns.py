"""Which column is the time, the position and the reference: by flag, by name, then by content."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from controller.metrics.response import Floats
from controller.support.errors import InputError
from controller.traces.headings import measure_of, role_of, stem_of
from controller.traces.scales import is_other, steps_ahead_of
from controller.traces.table import Column, Table, listed

_CLOCK_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


class _Free:
    """The columns that have no part yet, by the role that their names suggest."""

    def __init__(self, columns: list[Column]) -> None:
        self.columns = columns
        self._roles = {column.number: _role(column) for column in columns}
        stages = self.playing("position") + [c for c in self.playing(None) if _kind(c) == "length"]
        for role in ("position", "reference", "perhaps position", "perhaps reference"):
            if not all(map(is_other, stages if role == "position" else self.playing(role))):
                self._roles |= {c.number: "other" for c in self.playing(role) if is_other(c)}

    def playing(self, *roles: str | None) -> list[Column]:
        return [column for column in self.columns if self._roles[column.number] in roles]

    def take(self, column: Column) -> Column:
        self._roles[column.number] = "taken"
        return column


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
    taken = {column.number for column in chosen.values()}
    if len(taken) < len(chosen):
        raise InputError(f"{path}: one column is given two parts", "name a different one for each")
    empty = [column for column in table.columns if column.is_empty]
    taken |= {column.number for column in empty}
    free = _Free([column for column in table.columns if column.number not in taken])

    if "time" not in chosen and (found := _times(table, free, len(chosen))):
        if len(found) > 1 and not has_period:
            raise _ambiguous(path, "time", found)
        chosen["time"] = free.take(found[0])
    references = [chosen["reference"]] if "reference" in chosen else free.playing("reference")
    references = references or free.playing("perhaps reference")
    if "position" not in chosen:
        if not free.playing("position"):
            _refuse_empty(path, empty, ("position", "perhaps position"))
        found = _positions(free, references)
        if len(found) != 1:
            _refuse_empty(path, [] if found else empty, (None,))
            raise _ambiguous(path, "position", found or table.columns, none=not found)
        chosen["position"] = free.take(found[0])
    if "reference" not in chosen and not ignore_reference:
        found = _partners(references, [chosen["position"]]) or references
        if len(found) > 1:
            raise _ambiguous(path, "reference", found)
        if found := found or _unnamed_reference(table, free, chosen["position"], empty):
            chosen["reference"] = free.take(found[0])
    outputs = [c for c in free.playing("output") if _kind(c) == "voltage" and not c.flaw]
    return chosen | ({"output": outputs[0]} if len(outputs) == 1 else {})


def _times(table: Table, free: _Free, given: int) -> list[Column]:
    named = free.playing("time")
    own_times_s = [column.own_time_s for column in table.columns if column.own_time_s is not None]
    # Without a time base, LabVIEW numbers its samples.
    if own_times_s and not (named and all(map(counts_up, own_times_s))):
        return []
    if named:
        return _clearest_time(named)
    return _rising(free.playing(None), sole=len(free.columns) + given == 1)


def _positions(free: _Free, references: list[Column]) -> list[Column]:
    unnamed = [column for column in free.playing(None) if not is_counter(column)]
    hinted, outputs = free.playing("perhaps position"), free.playing("output")
    lengths = [column for column in hinted + unnamed if _kind(column) == "length"]
    found = _clearest_position(free.playing("position"), lengths)
    found = found or _partners(hinted + unnamed, references) or hinted
    if not found and len(unnamed) == len(outputs) == 1 and steps_ahead_of(unnamed[0], outputs[0]):
        return outputs  # `Input, Output`
    found = found or unnamed or outputs or free.playing("minor")
    return _partners(found, references) or found


def _partners(columns: list[Column], others: list[Column]) -> list[Column]:
    """Those that are named after one of the others: `theta` and `theta_ref`."""
    stems = {stem_of(other.name) for other in others} - {""}
    return [column for column in columns if stem_of(column.name) in stems]


def _unnamed_reference(
    table: Table, free: _Free, position: Column, empty: list[Column]
) -> list[Column]:
    """Without it, a position that stops short would be judged against its own end."""
    for column in free.playing(None, "position", "perhaps position"):
        if not column.flaw and steps_ahead_of(column, position):
            table.notes.append(
                f"column {column} steps just ahead of the position, so it is taken as the "
                "reference (see --reference)"
            )
            return [column]
    table.notes += [f"column {column} is empty" for column in empty if _role(column) == "reference"]
    return []


def _refuse_empty(path: Path, empty: list[Column], roles: tuple[str | None, ...]) -> None:
    for column in empty:
        if _role(column) in roles:
            raise InputError(
                f"{path}: the position, column {column}, is empty",
                "record that channel again, or choose another with --position",
            )


def is_counter(column: Column) -> bool:
    return counts_up(column.values) and _kind(column) != "length"


def counts_up(values: Floats) -> bool:
    """0, 1, 2, …: the number of the sample, which says nothing of its time."""
    if len(values) > 2 and abs(values[2] - values[1] - 1) > 0:  # as nearly always, and at once
        return False
    values = values[~np.isnan(values)]
    return len(values) > 2 and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())


def _kind(column: Column) -> str | None:
    measure = measure_of(column.unit)
    return measure[0] if measure else None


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
    if _kind(column) == "time" and role in (None, "minor"):
        return "time"
    return role


def _clearest_position(named: list[Column], lengths: list[Column]) -> list[Column]:
    """A name counts, but not against a unit: volts beside a length may be the drive's."""
    if [c.name.lower() for c in named] == ["y"] and "x" in [c.name.lower() for c in lengths]:
        return named + lengths  # two axes
    fitting = [column for column in named if _kind(column) != "voltage"]
    plain = [column for column in named if column.name.lower() in ("position", "pos")]
    return fitting or plain or named + lengths


def _clearest_time(named: list[Column]) -> list[Column]:
    """Of several columns that are called a time, those that run like one."""
    if len(named) == 1:
        return named
    clocks = [column for column in named if column.is_clock]
    running = [column for column in named if rises(column.values) or column.is_clock] or named
    if clocks:
        running = [c for c in running if not c.is_clock and _counts_time(c, clocks[0])] or clocks
    same = all(np.array_equal(running[0].values, other.values, equal_nan=True) for other in running)
    return running[:1] if same else running


def _counts_time(column: Column, clock: Column) -> bool:
    """A board's own time is finer than the stamps of its lines, and they tell its unit."""
    spans = [np.nanmax(own.values) - np.nanmin(own.values) for own in (column, clock)]
    for unit, unit_s in _CLOCK_UNITS.items():
        if not column.unit and 0.7 * spans[1] < spans[0] * unit_s < 1.4 * spans[1]:
            column.unit = unit
    return _kind(column) == "time"


def rises(values: Floats) -> bool:
    """As a time does. A response may rise throughout too, but it levels off."""
    values = values[~np.isnan(values)]
    if len(values) < 2 or (np.diff(values) > 0).mean() <= 0.9:
        return False
    return bool(values[-1] - values[3 * (len(values) - 1) // 4] > (values[-1] - values[1]) / 100)


def _rising(unnamed: list[Column], *, sole: bool) -> list[Column]:
    """A response may rise throughout too, but not evenly; and an uneven time comes first."""
    rising = [
        column for column in unnamed if rises(column.values) and not _kind(column) and not sole
    ]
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
    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: isinstance(wanted, str) and " ".join(column.heading.split()) == text,
        lambda column: str(column.number) == text,
        lambda column: text.casefold() in (column.heading.casefold(), column.name.casefold()),
        lambda column: len(text) > 2 and text.casefold() in column.heading.casefold(),
    )
    for matches in tests:
        found = [column for column in table.columns if matches(column)]
        if len(found) > 1:
            raise _ambiguous(path, role, found)
        if found and found[0].is_empty:
            raise InputError(f"{path}: column {found[0]} is empty", f"choose another with --{role}")
        if found:
            return found[0]
    raise InputError(
        f"{path}: there is no column of numbers {text[:60]!r} for the {role}",
        f"use a name or number of: {listed(table.columns)}",
    )


def _ambiguous(path: Path, role: str, found: list[Column], *, none: bool = False) -> InputError:
    problem = f"none of the columns {{}} looks like the {role}"
    if not none:
        problem = f"any of the columns {{}} could be the {role}"
    return InputError(
        f"{path}: {problem.format(listed(found))}", f"choose one with --{role}, by name or number"
    )
