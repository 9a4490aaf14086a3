"""The numbers of a table whose layout is known."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats
from controller.support.errors import InputError
from controller.traces import limits
from controller.traces.headings import unit_ratio
from controller.traces.text import cells
from controller.traces.text.lines import SPACES, Block, Line, is_comment, split, whole_records

_MOST_FOOTER_LINES = 100
_SLOW_LINES = 2000  # One odd line costs this many the quick parser.


class Body:
    """Collects rows. A cell that is no number matters only if its column is used later."""

    def __init__(
        self,
        path: Path,
        delimiter: str,
        decimal: str,
        indices: Sequence[int],
        width: int,
        units: Mapping[int, str] | None = None,
    ) -> None:
        """`units` are those of the columns whose cells carry one."""
        self.flaws: dict[int, Line] = {}
        self.clock_columns: dict[int, tuple[int, float]] = {}
        self.notes: list[str] = []
        self.count = 0
        self._path, self._delimiter, self._decimal = path, delimiter, decimal
        self._indices, self._width, self._units = list(indices), width, units or {}
        self._values = [np.empty((0, len(indices)))]
        self._numbers = [np.empty(0, np.int64)]
        self._stray: list[Line] = []

    def read(self, blocks: Iterable[Block]) -> None:
        for first, text in blocks:
            texts = text.split("\n")
            if (values := self._at_once(text, texts)) is not None:
                self._keep(values, np.arange(first, first + len(values)))
                continue
            for at in range(0, len(texts), _SLOW_LINES):
                self.read_lines(enumerate(texts[at : at + _SLOW_LINES], first + at))

    def read_lines(self, lines: Iterable[Line]) -> None:
        filled = [line for line in lines if line[1].strip() and not is_comment(line[1])]
        texts = [text for _, text in filled]
        if (values := self._at_once("\n".join(texts), texts)) is not None:
            self._keep(values, np.array([number for number, _ in filled], np.int64))
        else:
            self._read_by_cell(whole_records(filled))

    def finish(self) -> tuple[Floats, NDArray[np.int64]]:
        """A column for each of `indices`, and the line that each row came from."""
        if self._stray:
            self.notes.append(f"the text from line {self._stray[0][0]} on is not part of the table")
        values = np.empty((self.count, len(self._indices)), order="F")
        return np.concatenate(self._values, out=values), np.concatenate(self._numbers)

    def _is_plain(self, text: str) -> bool:
        odd = '"' in text or "#" in text or (self._decimal == "," and "." in text)
        comment = text[:1] == "%" or "\n%" in text
        return not (odd or comment or self._stray or self.clock_columns or self._units)

    def _at_once(self, text: str, texts: list[str]) -> Floats | None:
        """Many times quicker than cell by cell. None unless each line is a row of numbers."""
        if not (texts and texts[0].strip() and self._is_plain(text)):
            return None
        delimiter = None if self._delimiter == SPACES else self._delimiter
        width = len(texts[0].split(delimiter))
        if not self._indices[-1] < width <= self._width:
            return None
        # With a field for every column, numpy also refuses a line of another width.
        row = [(str(index), "f8" if index in self._indices else "U1") for index in range(width)]
        if self._decimal == ",":
            texts = text.replace(",", ".").split("\n")
        try:
            rows = np.loadtxt(texts, row, delimiter=delimiter, comments=None, ndmin=1)
        except ValueError:
            return None
        values = np.column_stack([rows[str(index)] for index in self._indices])
        # A line that numpy skipped, or a reading out of range, must be reported with its number.
        is_sound = len(values) == len(texts) and not (np.abs(values) >= cells.OVER_RANGE).any()
        return values if is_sound else None

    def _read_by_cell(self, block: list[Line]) -> None:
        rows, numbers = [], []
        for number, text in block:
            row = split(text, self._delimiter)
            own = [row[index] if index < len(row) else "" for index in self._indices]
            values = [
                self._value(index, cell) for index, cell in zip(self._indices, own, strict=True)
            ]
            known = [value is not None and not math.isnan(value) for value in values]
            # Only the end of the file can tell a footer from a bad row.
            if (values[0] is None or self._is_ragged(row)) or (None in values and not any(known)):
                self._stray.append((number, text))
                if len(self._stray) > _MOST_FOOTER_LINES:
                    raise self._bad_row()
            # A row of `n/a` is a sample that was lost, and keeps its place in time.
            elif any(known) or (any(own) and not self._stray):
                if self._stray:
                    raise self._bad_row()
                for index, cell, value in zip(self._indices, own, values, strict=True):
                    if value is None:
                        self.flaws.setdefault(index, (number, cell))
                rows.append([math.nan if value is None else value for value in values])
                numbers.append(number)
        self._keep(np.array(rows).reshape(-1, len(self._indices)), np.array(numbers, np.int64))

    def _is_ragged(self, row: list[str]) -> bool:
        """Whether a cell may have slipped into its neighbour's column."""
        too_few = self._delimiter == SPACES and len(row) <= self._indices[-1]
        return too_few or any(map(cells.is_value, row[self._width :]))

    def _value(self, index: int, cell: str) -> float | None:
        value = cells.number(cell, self._decimal)
        if value is None and index in self._units and (parts := cells.with_unit(cell)):
            value = cells.number(parts[0], self._decimal)
            ratio = unit_ratio(parts[1], self._units[index])
            value = None if value is None or ratio is None else value * ratio
        if value is not None:
            return value if abs(value) < cells.OVER_RANGE else None
        if moment := cells.clock(cell):
            return cells.seconds_between(self.clock_columns.setdefault(index, moment), moment)
        return math.nan if cells.is_missing(cell) else None

    def _keep(self, values: Floats, numbers: NDArray[np.int64]) -> None:
        self._values.append(values)
        self._numbers.append(numbers)
        self.count += len(numbers)
        check_values(self._path, self.count, len(self._indices))

    def _bad_row(self) -> InputError:
        number, text = self._stray[0]
        return InputError(
            f"{self._path}:{number}: {text[:60]!r} is not a row like the others",
            "mend or delete the line; if a second table starts here, give each its own file",
        )


def check_values(path: Path, rows: int, columns: int) -> None:
    limits.check(path, rows * columns, limits.MOST_TEXT_VALUES, "values")
