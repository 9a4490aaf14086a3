"""Where a text file's table is and how it is written, judged by the content of its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from controller.support.errors import InputError
from controller.traces import limits
from controller.traces.exported import is_export, worth_reading
from controller.traces.headings import bare_unit, name_and_unit, role_of, unit_ratio
from controller.traces.limits import MOST_COLUMNS
from controller.traces.table import Column, Table
from controller.traces.text import cells
from controller.traces.text.body import Body, check_values
from controller.traces.text.lines import (
    HEAD_LINES,
    ONE_SAMPLE_A_LINE,
    SPACES,
    Line,
    Lines,
    is_comment,
    split,
    whole_records,
)
from controller.traces.text.preamble import TIME_UNIT, read_time_base

_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_TRIED_LINES = 60
_HEADER_REACH = 20
_SETTING = re.compile(r"#\s*\w+:\s*[-+]?\d")  # halscope puts these under the names.


@dataclass
class _Row:
    number: int
    cells: list[str]

    def __post_init__(self) -> None:
        self.values = {index for index, cell in enumerate(self.cells) if cells.is_value(cell)}
        filled = {index for index, cell in enumerate(self.cells) if not cells.is_missing(cell)}
        self.texts = filled - self.values
        self.numbers = self.values | {at for at in self.texts if cells.is_spoilt(self.cells[at])}

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    def is_header(self, indices: set[int]) -> bool:
        roles = {role_of(name_and_unit(self.at(index))[0]) for index in indices}
        return self.texts >= indices and ("time" in roles or roles >= {"position", "reference"})

    def is_data(self, indices: set[int]) -> bool:
        """A preamble's line starts with a word, and a row with a number, if only a bad one."""
        first = self.at(min(indices))
        if not self.numbers & indices or is_comment(self.cells[0]):
            return False
        if min(indices) in self.numbers:
            return len(self.cells) > max(indices) or not self.texts
        about_a_number = cells.is_missing(first) or re.search(r"(?<!\w)\d+[.,]\d", first)
        return bool(about_a_number) and self.values >= indices - {min(indices)}


def read_delimited(lines: Lines, decimal: str | None) -> Table:
    path = lines.path
    filled = [line for line in whole_records(lines.head) if line[1].strip()]
    delimiter = find_delimiter(path, filled, decimal)
    last = split(filled[-1][1], delimiter)[:MOST_COLUMNS] if filled else []
    exported = bool(filled) and is_export(split(filled[0][1], delimiter))
    check_values(path, lines.count, 0 if exported else sum(map(cells.is_value, last)))
    rows = [_Row(number, split(text, delimiter)[: MOST_COLUMNS + 1]) for number, text in filled]
    rows = [row for row in rows if row.values or row.texts]
    found = _find_columns(path, rows)
    start = _find_start(rows, found)
    above, body_rows = rows[:start], rows[start:]
    indices = sorted(found | _sparse_columns(body_rows, found))
    headings, units = _find_header(above, indices)
    if exported:
        worth = worth_reading(path, headings, lines.count, limits.MOST_TEXT_VALUES)
        indices = [index for index in indices if index >= len(headings) or headings[index] in worth]
    check_values(path, lines.count, len(indices))
    if not any(map(role_of, headings)) or not set(indices) <= set(range(len(headings))):
        headings = _labels(body_rows, indices) or headings
    decimal = decimal or _decimal(path, body_rows, indices, delimiter)
    width = max(len(headings), Counter(len(row.cells) for row in body_rows).most_common(1)[0][0])
    if delimiter == ",":
        _check_commas(path, above, body_rows[0], headings)

    columns = {index: _column(index, headings, units) for index in indices}
    carried = _carried_units(body_rows, columns)
    body = Body(path, delimiter, decimal, indices, width, carried)
    body.read(lines.blocks_from(body_rows[0].number))
    values, line_numbers = body.finish()
    for place, (index, column) in enumerate(columns.items()):
        column.values, column.flaw = values[:, place], body.flaws.get(index)
        column.unit = carried.get(index, column.unit)
        if index in body.clock_columns:
            column.name, column.unit, column.is_clock = "time", "s", True
    for index, heading in enumerate(headings[:MOST_COLUMNS]):
        if heading and index not in columns and not any(index in row.texts for row in body_rows):
            columns[index] = _column(index, headings, units)
            columns[index].values = np.broadcast_to(np.nan, len(values))
    table = Table([columns[index] for index in sorted(columns)], line_numbers, notes=body.notes)
    for header, row in pairwise(above[-2:]):
        if header.is_header(found) and row.values & found and not is_comment(row.cells[0]):
            table.notes.append(f"line {row.number} is not part of the table")
    end = body_rows[:_HEADER_REACH][-1].number  # Some scopes write their notes beside the data.
    read_time_base(table, [text for number, text in filled if number <= end], decimal)
    return table


def _column(index: int, headings: list[str], units: dict[int, str]) -> Column:
    """Without its values."""
    heading = headings[index] if index < len(headings) else ""
    name, unit = name_and_unit(f"CH{heading}" if _is_channel(heading) else heading)
    unit = unit if units.get(index, "-") == "-" else units[index]
    return Column(index + 1, heading, name, unit, np.empty(0))


def _carried_units(rows: list[_Row], columns: dict[int, Column]) -> dict[int, str]:
    """Of the columns whose cells mostly carry a unit. A cell without one is in the heading's."""
    carried = {}
    for index, column in columns.items():
        own = [row.at(index) for row in rows if index in row.numbers and row.at(index) != "0"]
        units = [parts[1] for cell in own if (parts := cells.with_unit(cell))]
        if 2 * len(units) > len(own):
            carried[index] = column.unit if unit_ratio(units[0], column.unit) else units[0]
    return carried


def _labels(rows: list[_Row], indices: list[int]) -> list[str] | None:
    """The headings, if each row names its own numbers, as in halscope's older form."""
    middle = rows[len(rows) // 2]
    places = {index - 1 for index in indices}
    if not places <= middle.texts - middle.numbers:
        return None
    if any(rows[len(rows) // 4].at(place) != middle.at(place) for place in places):
        return None
    return ["", *(middle.at(at).rstrip(":= ") * (at in places) for at in range(indices[-1]))]


def find_delimiter(path: Path, lines: list[Line], decimal: str | None) -> str:
    """The one that makes most of the characters part of a number."""
    tried = [text for _, text in lines[-_TRIED_LINES:]]
    scores = {
        delimiter: sum(
            len(cell) - cell.count(" ")
            for text in tried
            for cell in split(text, delimiter)[:MOST_COLUMNS]
            if _counts_as_number(cell, delimiter)
        )
        for delimiter in _DELIMITERS
    }
    best = max(scores, key=scores.__getitem__)
    numeric = [text for text in tried if any(map(cells.is_value, split(text, best)[:MOST_COLUMNS]))]
    whole = [text.strip() for text in numeric if cells.is_value(text.strip())]
    if 2 * len(whole) <= len(numeric):
        return best
    # Each line could be one number: 0,5 or 12 345. Or it could be two.
    for mark in (",", SPACES):
        if 2 * sum(mark in text for text in whole) > len(whole):
            first = next(at for at, (_, text) in enumerate(lines) if cells.is_value(text.strip()))
            above = (text for _, text in reversed(lines[:first]))
            header = next((text for text in above if re.search("[A-Za-z]", text)), None)
            named_apart = header and "," in header and not decimal
            if (
                mark == SPACES
                or decimal == "."
                or named_apart
                or cells.number(whole[-1], ",") is None
            ):
                return mark
            if not (header or decimal):
                raise InputError(
                    f"{path}:{lines[first][0]}: {whole[0]!r} could be one number or two",
                    "say which with --decimal comma or --decimal point",
                )
    return best


def _counts_as_number(cell: str, delimiter: str) -> bool:
    if delimiter == SPACES:  # The comma of `100, 2.5` marks no decimals.
        return not cell.endswith(",") and bool(cells.is_value(cell) or cells.with_unit(cell))
    return cells.is_value(cell) or cells.is_spoilt(cell)


def _find_columns(path: Path, rows: list[_Row]) -> set[int]:
    """Those that mostly hold numbers, well written or not, where the preamble is surely over."""
    numeric = [row for row in rows if row.numbers]
    later = numeric[len(numeric) // 2 :]
    numbers = Counter(index for row in later for index in row.numbers)
    words = Counter(index for row in later for index in row.texts - row.numbers)
    indices = {index for index, count in numbers.items() if count > words[index]}
    if len(numeric) < 2 or not indices:
        raise InputError(
            f"{path}: no table of numbers in the first {HEAD_LINES} lines", ONE_SAMPLE_A_LINE
        )
    if max(indices) >= MOST_COLUMNS:
        raise InputError(
            f"{path}: more than the limit of {MOST_COLUMNS} columns", ONE_SAMPLE_A_LINE
        )
    return indices


def _find_start(rows: list[_Row], indices: set[int]) -> int:
    """The first row of data, even if it is a bad one: that is reported, not skipped."""

    def shape(row: _Row) -> tuple[frozenset[int], frozenset[int]]:
        return frozenset(row.numbers & indices), frozenset(row.texts - row.numbers)

    numeric = [row for row in rows if row.numbers & indices]
    filled, labels = Counter(map(shape, numeric[len(numeric) // 2 :])).most_common(1)[0][0]
    whole = [
        at for at, row in enumerate(rows) if shape(row)[0] >= filled and shape(row)[1] <= labels
    ]
    start = whole[0]
    for earlier, at in pairwise(whole[:4]):  # A few numbers above the header are preamble.
        if any(row.is_header(indices) for row in rows[earlier + 1 : at]):
            start = at
    while start and rows[start - 1].is_data(indices):
        start -= 1
    return start


def _sparse_columns(rows: list[_Row], indices: set[int]) -> set[int]:
    """A channel may end early, or be written only when it changes."""
    values = {index for row in rows for index in row.values if index > min(indices)}
    return values - {index for row in rows for index in row.texts} - {MOST_COLUMNS}


def _find_header(above: list[_Row], indices: list[int]) -> tuple[list[str], dict[int, str]]:
    """The headings, and the units that a row of their own gives."""
    units: dict[int, str] = {}
    unit_row: list[str] = []
    for row in reversed(above[-_HEADER_REACH:]):
        words = [cell for cell in row.cells if cell not in ("#", "%")]
        words[:1] = [word.lstrip("#% ") for word in words[:1]]
        own = {index: words[index] for index in indices if index < len(words) and words[index]}
        found = {index: bare_unit(cell) for index, cell in own.items()}
        if (words and TIME_UNIT.fullmatch(words[0])) or _SETTING.match(row.cells[0]):
            continue
        if not units and 2 * sum(map(bool, found.values())) > len(own):
            units, unit_row = {index: unit or own[index] for index, unit in found.items()}, words
        # A data frame leaves its index unnamed, and some scopes number their channels.
        elif (
            len(own) >= max(len(indices) - 1, min(len(indices), 2))
            and all(not cells.is_value(c) or (units and _is_channel(c)) for c in own.values())
            and any(re.search(r"[^\W_]", cell) for cell in own.values())
        ):
            return words, units
    return unit_row, units


def _is_channel(cell: str) -> bool:
    return cell.isdigit() and len(cell) <= 2


def _decimal(path: Path, rows: list[_Row], indices: list[int], delimiter: str) -> str:
    shown = [[row.at(index) for index in indices] for row in rows]
    shown = [[(cells.with_unit(cell) or [cell])[0] for cell in row] for row in shown]
    mark, doubtful = cells.decimal_mark(chain.from_iterable(shown))
    if not doubtful and mark == "." and delimiter != ",":
        doubtful = cells.doubtful_point(shown)
    if doubtful:
        raise InputError(
            f"{path}: the {'comma' if ',' in doubtful else 'point'} in {doubtful!r} could mark "
            "decimals or thousands",
            "say which with --decimal comma or --decimal point",
        )
    return mark


def _check_commas(path: Path, above: list[_Row], first: _Row, headings: list[str]) -> None:
    """Decimal commas between commas make more cells than the header has names."""
    named = len(headings) or (len(above[-1].cells) if above and not above[-1].values else 0)
    if 2 <= named <= max(first.values, default=0) - 1 and not any(
        "." in cell for cell in first.cells
    ):
        raise InputError(
            f"{path}:{first.number}: {len(first.cells)} cells under {named} names, so commas "
            "may mark both columns and decimals",
            "save it with semicolons or tabs between the columns",
        )
