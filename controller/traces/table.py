"""The numbers of a table whose layout is known."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.metrics.response import Floats
from controller.traces import cells
from controller.traces.text import EXPORT_LESS, SPACES, Line, is_comment, split, whole_records

MOST_VALUES = 32_000_000
_BLOCK_LINES = 2000
_MOST_FOOTER_LINES = 100


@dataclass
class Column:
    number: int  # from 1, as the file has them
    heading: str
    name: str
    unit: str
    values: Floats  # NaN for an empty cell
    flaw: Line | None = None  # the first cell that is neither empty nor a number
    own_time_s: Floats | None = None  # where the format gives each channel its time

    def __str__(self) -> str:
        label = self.name if self.heading.isdigit() else self.heading
        return f"{self.number} ({label[:40]})" if label else str(self.number)


@dataclass
class Table:
    columns: list[Column]
    line_numbers: NDArray[np.int64]
    # What a preamble says of the time base.
    period_s: float | None = None
    start_s: float = 0.0
    time_unit: str = ""
    notes: list[str] = field(default_factory=list)


class Body:
    """Collects rows. A cell that is no number matters only if its column is used later."""

    def __init__(
        self, path: Path, delimiter: str, decimal: str, indices: Sequence[int], width: int
    ) -> None:
        self.flaws: dict[int, Line] = {}
        self.clock_columns: dict[int, tuple[int, float]] = {}
        self.notes: list[str] = []
        self.count = 0
        self._path, self._delimiter, self._decimal = path, delimiter, decimal
        self._indices, self._width = list(indices), width
        self._values = [np.empty((0, len(indices)))]
        self._numbers = [np.empty(0, np.int64)]
        self._stray: list[Line] = []

    def read(self, lines: Iterable[Line]) -> None:
        lines = iter(lines)
        while block := list(islice(lines, _BLOCK_LINES)):
            block = [line for line in block if line[1].strip() and not is_comment(line[1])]
            if block and not self._read_plain(block):
                self._read_by_cell(whole_records(block))
            if self.count * len(self._indices) > MOST_VALUES:
                raise InputError(
                    f"{self._path}: more than the limit of {MOST_VALUES:,} values",
                    EXPORT_LESS,
                )

    def finish(self) -> tuple[Floats, NDArray[np.int64]]:
        """A column for each of `indices`, and the line that each row came from."""
        if self._stray:
            self.notes.append(f"the text from line {self._stray[0][0]} on is not part of the table")
        return np.concatenate(self._values), np.concatenate(self._numbers)

    def _read_plain(self, block: list[Line]) -> bool:
        """By numpy's parser, which is many times quicker. Return whether it could."""
        texts = [text for _, text in block]
        spaced = self._delimiter == SPACES
        widths = {
            len(text.split()) if spaced else text.count(self._delimiter) + 1 for text in texts
        }
        if self._stray or self.clock_columns or len(widths) > 1 or max(widths) > self._width:
            return False
        if any('"' in text or (self._decimal == "," and "." in text) for text in texts):
            return False
        try:
            values = np.loadtxt(
                [text.replace(",", ".") for text in texts] if self._decimal == "," else texts,
                delimiter=None if spaced else self._delimiter,
                usecols=self._indices,
                comments=None,
                ndmin=2,
            )
        except ValueError:
            return False
        if (np.abs(values) >= cells.OVER_RANGE).any():
            return False
        self._keep(values, [number for number, _ in block])
        return True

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
            elif any(known):
                if self._stray:
                    raise self._bad_row()
                for index, cell, value in zip(self._indices, own, values, strict=True):
                    if value is None:
                        self.flaws.setdefault(index, (number, cell))
                rows.append([math.nan if value is None else value for value in values])
                numbers.append(number)
        self._keep(np.array(rows).reshape(-1, len(self._indices)), numbers)

    def _is_ragged(self, row: list[str]) -> bool:
        """Whether a cell may have slipped into its neighbour's column."""
        too_few = self._delimiter == SPACES and len(row) <= self._indices[-1]
        return too_few or any(map(cells.is_value, row[self._width :]))

    def _value(self, index: int, cell: str) -> float | None:
        value = cells.number(cell, self._decimal)
        if value is not None:
            return value if abs(value) < cells.OVER_RANGE else None
        if moment := cells.clock(cell):
            return cells.seconds_between(self.clock_columns.setdefault(index, moment), moment)
        return math.nan if cells.is_missing(cell) else None

    def _keep(self, values: Floats, numbers: list[int]) -> None:
        self._values.append(values)
        self._numbers.append(np.array(numbers, np.int64))
        self.count += len(numbers)

    def _bad_row(self) -> InputError:
        number, text = self._stray[0]
        return InputError(
            f"{self._path}:{number}: {text[:60]!r} is not a row like the others",
            "mend or delete the line; if a second table starts here, give each its own file",
        )
