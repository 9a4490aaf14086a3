"""LabVIEW measurement files: a file header, then segments that may each have their own."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile

import numpy as np

from controller.metrics.response import Floats
from controller.support.errors import InputError
from controller.traces.headings import measure_of, name_and_unit
from controller.traces.limits import MOST_COLUMNS
from controller.traces.table import Column, Table
from controller.traces.text import cells
from controller.traces.text.body import Body, check_values
from controller.traces.text.lines import HEAD_LINES, Line, Lines, split

_SIGNATURE = "labview measurement"
_END, _NAMES = "***end_of_header***", "x_value"
_SEGMENT_START = re.compile(r'"?(channels|notes|test_|uut_|\*\*\*)', re.I)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.I)
_BLOCK_LINES = 2000
_REMEDY = "write it again with LabVIEW's Write To Measurement File"

_Header = dict[str, list[str]]


def is_lvm(head: list[Line]) -> bool:
    """A title may stand above the signature."""
    filled = (text.lstrip('" ') for _, text in head if text.strip('\t,; "'))
    return any(text.lower().startswith(_SIGNATURE) for text in islice(filled, 5))


def read_lvm(source: Lines, decimal: str | None) -> Table:
    path, lines = source.path, iter(source)
    head = [
        text.lower()
        for _, text in takewhile(lambda at: _END not in at[1].lower(), islice(lines, HEAD_LINES))
    ]
    stated = next((text for text in head if text.lstrip('"').startswith("separator")), "")
    delimiter = next((mark for mark in "\t,;" if mark in stated), "\t")
    fields = {row[0]: row[1:] for row in (split(text, delimiter) for text in head)}
    # A spreadsheet rewrites the numbers, but not the mark that the header states.
    shown = (cell for _, text in source.head for cell in split(text, delimiter))
    decimal = decimal or ("," if any(map(_DECIMAL_COMMA.fullmatch, shown)) else ".")
    has_x = fields.get("x_columns", [])[:1] != ["no"]

    names, segments, body = _read_segments(source, lines, delimiter, decimal)
    values, line_numbers = body.finish()
    table = Table([], line_numbers, notes=body.notes)
    x_index = 0
    for index, heading in enumerate(names):
        if heading.lower() == _NAMES:
            x_index = index
            continue
        first = segments[0][1]
        if _field(first, "X_Dimension", index).lower() not in ("", "time"):
            what = _field(first, "X_Dimension", index)
            raise InputError(f"{path}: its X axis is {what[:40]!r}", "export a signal against time")
        name, unit = name_and_unit(heading)
        unit = _field(first, "Y_Unit_Label", index) or unit
        column = Column(index + 1, heading, name, unit, values[:, index], body.flaws.get(index))
        x_unit = _field(first, "X_Unit_Label", index) or "s"
        kind, unit_s = measure_of(x_unit) or ("", 1.0)
        if kind != "time":
            raise InputError(f"{path}: its X axis is in {x_unit[:40]!r}", "export it against time")
        x = values[:, x_index] * unit_s if has_x else None
        column.flaw = column.flaw or body.flaws.get(x_index)
        column.own_time_s = _time_s(segments, len(values), index, x, decimal, unit_s)
        table.columns.append(column)
    return table


def _read_segments(
    source: Lines, lines: Iterator[Line], delimiter: str, decimal: str
) -> tuple[list[str], list[tuple[int, _Header]], Body]:
    """The columns' names, and each segment's first row and header."""
    path = source.path
    names: list[str] = []
    segments: list[tuple[int, _Header]] = []
    header: _Header = {}
    body: Body | None = None
    ahead: list[Line] = []

    def rows() -> Iterator[Line]:
        for line in lines:
            if _SEGMENT_START.match(line[1]):
                ahead.append(line)
                return
            yield line

    def read_rows(into: Body) -> None:
        own = rows()
        while block := list(islice(own, _BLOCK_LINES)):
            into.read_lines(block)

    waited = 0
    while waited < HEAD_LINES and (line := ahead.pop() if ahead else next(lines, None)):
        row, waited = split(line[1], delimiter), waited + 1
        key = row[0].lower()
        if key == "***end_special***" and body and not header.get("channels"):
            read_rows(body)
        elif key == _NAMES:
            found = list(takewhile(lambda name: name.lower() != "comment", row))[:MOST_COLUMNS]
            while not found[-1]:
                found.pop()
            if names and found != names:
                raise InputError(
                    f"{path}:{line[0]}: this segment has other channels than the first",
                    "give each measurement its own file",
                )
            names = found
            check_values(path, source.count, len(names))
            body = body or Body(path, delimiter, decimal, range(len(names)), len(names) + 1)
            segments.append((body.count, header))
            header, waited = {}, 0
            read_rows(body)
        else:
            header[key] = row
    if body is None or waited >= HEAD_LINES:
        raise InputError(f"{path}: a segment has no line that starts with X_Value", _REMEDY)
    return names, segments, body


def _field(header: _Header, key: str, index: int) -> str:
    """A channel's entry. The first column is X, so the key takes no channel's place."""
    row = header.get(key.lower(), [])
    return row[index] if index < len(row) else ""


def _time_s(
    segments: list[tuple[int, _Header]],
    count: int,
    index: int,
    x: Floats | None,
    decimal: str,
    unit_s: float,
) -> Floats:
    """NaN where the file does not say."""
    time_s = np.full(count, np.nan) if x is None else x.copy()
    ends = [first for first, _ in segments[1:]] + [count]
    began = _stamp(segments[0][1], index)
    for (first, header), end in zip(segments, ends, strict=True):
        start, period = (cells.number(_field(header, k, index), decimal) for k in ("X0", "Delta_X"))
        if x is None and period:
            time_s[first:end] = unit_s * ((start or 0.0) + period * np.arange(end - first))
        # A segment that starts its X anew is placed by its time stamp.
        stamp = _stamp(header, index)
        if 0 < first < end and time_s[first] == time_s[0] and began and stamp:
            time_s[first:end] += cells.seconds_between(began, stamp)
    return time_s


def _stamp(header: _Header, index: int) -> tuple[int, float] | None:
    return cells.clock(f"{_field(header, 'Date', index)} {_field(header, 'Time', index)}".strip())
