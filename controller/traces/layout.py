"""Where a text file's table is and how it is written, judged by the content of its first lines."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from pathlib import Path

from controller.errors import InputError
from controller.traces import cells
from controller.traces.headings import bare_unit, name_and_unit, role_of
from controller.traces.preamble import TIME_UNIT, read_time_base
from controller.traces.table import Body, Column, Table
from controller.traces.text import SPACES, Line, is_comment, split, whole_records

HEAD_LINES = 1000
MOST_COLUMNS = 256
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_TRIED_LINES = 60
_HEADER_REACH = 20
_ONE_SAMPLE_A_LINE = "write one sample on each line, and one channel in each column"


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
        names = (name_and_unit(self.at(index))[0] for index in indices)
        return self.texts >= indices and "time" in map(role_of, names)

    def is_data(self, indices: set[int]) -> bool:
        """A preamble's line starts with a word, and a row with a number, if only a bad one."""
        first = self.at(min(indices))
        if not self.numbers & indices or is_comment(self.cells[0]):
            return False
        if min(indices) in self.numbers:
            return len(self.cells) > max(indices) or not self.texts
        about_a_number = cells.is_missing(first) or re.search(r"(?<!\w)\d+[.,]\d", first)
        return bool(about_a_number) and self.values >= indices - {min(indices)}


def read_delimited(path: Path, lines: Iterator[Line], decimal: str | None) -> Table:
    head = list(islice(lines, HEAD_LINES))
    filled = [line for line in whole_records(head) if line[1].strip()]
    delimiter = _delimiter(path, filled, decimal)
    rows = [_Row(number, split(text, delimiter)[: MOST_COLUMNS + 1]) for number, text in filled]
    rows = [row for row in rows if row.values or row.texts]
    found = _find_columns(path, rows)
    start = _find_start(rows, found)
    above, body_rows = rows[:start], rows[start:]
    indices = sorted(found | _sparse_columns(body_rows, found))
    headings, units = _find_header(above, indices)
    decimal = decimal or _decimal(path, body_rows, indices, delimiter)
    width = max(len(headings), Counter(len(row.cells) for row in body_rows).most_common(1)[0][0])
    if delimiter == ",":
        _check_commas(path, above, body_rows[0], headings)

    body = Body(path, delimiter, decimal, indices, width)
    body.read(chain((line for line in head if line[0] >= body_rows[0].number), lines))
    values, line_numbers = body.finish()
    table = Table([], line_numbers, notes=body.notes)
    for place, index in enumerate(indices):
        heading = headings[index] if index < len(headings) else ""
        name, unit = name_and_unit(f"CH{heading}" if _is_channel(heading) else heading)
        unit = unit if units.get(index, "-") == "-" else units[index]
        if index in body.clock_columns:
            name, unit = "time", "s"
        column = Column(index + 1, heading, name, unit, values[:, place], body.flaws.get(index))
        table.columns.append(column)
    last = body_rows[:_HEADER_REACH][-1].number  # Some scopes write their notes beside the data.
    read_time_base(table, [text for number, text in filled if number <= last], decimal)
    return table


def _delimiter(path: Path, lines: list[Line], decimal: str | None) -> str:
    """The one that makes most of the characters part of a number."""
    tried = [text for _, text in lines[-_TRIED_LINES:]]
    scores = {
        delimiter: sum(
            len(cell) - cell.count(" ")
            for text in tried
            for cell in split(text, delimiter)[:MOST_COLUMNS]
            if cells.is_value(cell) or (delimiter != SPACES and cells.is_spoilt(cell))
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


def _find_columns(path: Path, rows: list[_Row]) -> set[int]:
    """Those that mostly hold numbers, well written or not, where the preamble is surely over."""
    numeric = [row for row in rows if row.numbers]
    later = numeric[len(numeric) // 2 :]
    numbers = Counter(index for row in later for index in row.numbers)
    words = Counter(index for row in later for index in row.texts - row.numbers)
    indices = {index for index, count in numbers.items() if count > words[index]}
    if len(numeric) < 2 or not indices:
        raise InputError(
            f"{path}: no table of numbers in the first {HEAD_LINES} lines", _ONE_SAMPLE_A_LINE
        )
    if max(indices) >= MOST_COLUMNS:
        raise InputError(
            f"{path}: more than the limit of {MOST_COLUMNS} columns", _ONE_SAMPLE_A_LINE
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
        if words and TIME_UNIT.fullmatch(words[0]):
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
    if 2 <= named <= max(first.values) - 1 and not any("." in cell for cell in first.cells):
        raise InputError(
            f"{path}:{first.number}: {len(first.cells)} cells under {named} names, so commas "
            "may mark both columns and decimals",
            "save it with semicolons or tabs between the columns",
        )
