"""What every reader gives: named columns of one length, with their units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats
from controller.support.errors import InputError

_MOST_NAMED = 12
_LONGEST_LABEL = 40


@dataclass(frozen=True)
class Wanted:
    """What the user has said of a file, as far as its reader needs to know."""

    run: str | int | None = None
    decimal: str | None = None
    position: str | int | None = None


@dataclass
class Column:
    number: int  # from 1, as the file has them
    heading: str
    name: str
    unit: str
    values: Floats  # NaN for an empty cell
    flaw: tuple[int, str] | None = None  # the line and text of the first cell that is no number
    own_time_s: Floats | None = None  # where the format gives each channel its time
    is_clock: bool = False  # times of day, as seconds from the first

    @property
    def is_empty(self) -> bool:
        return not self.flaw and bool(
            np.isnan(self.values[:1]).all() and np.isnan(self.values).all()
        )

    def __str__(self) -> str:
        label = self.name if self.heading.isdigit() else self.heading
        label = label if len(label) <= _LONGEST_LABEL else f"…{label[-_LONGEST_LABEL:]}"
        return f"{self.number} ({' '.join(label.split())})" if label else str(self.number)


@dataclass
class Table:
    columns: list[Column]
    line_numbers: NDArray[np.int64] | None = None  # of each row, in a text file
    # What the file says of the time base, apart from its columns.
    period_s: float | None = None
    start_s: float = 0.0
    time_unit: str = ""
    notes: list[str] = field(default_factory=list)
    run_name: str = ""  # which of the file's runs or sheets this is
    unread: list[str] = field(default_factory=list)  # headings that were left out, to save room
    run_info: dict[str, Any] | None = None  # what settle's own export keeps of `run.json`

    def place(self, path: Path, row: int) -> str:
        if self.line_numbers is None:
            return f"{path}: row {row + 1}"
        return f"{path}:{self.line_numbers[row]}"


def listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:_MOST_NAMED])) + (", …" if len(items) > _MOST_NAMED else "")


def pick_run(path: Path, names: Sequence[str], wanted: str | int | None, what: str = "run") -> int:
    """The index of the run or sheet that is asked for, or of the only one."""
    shown = listed([f"{number} ({name[-60:]})" for number, name in enumerate(names, 1)])
    if wanted is None:
        if len(names) == 1:
            return 0
        raise InputError(
            f"{path} holds {len(names)} {what}s: {shown}",
            "choose one with --run, by name or number",
        )
    text = str(wanted).casefold()
    for matches in (
        [isinstance(wanted, str) and name == wanted for name in names],
        [str(number) == text for number in range(1, len(names) + 1)],
        [name.casefold() == text for name in names],
        [name.casefold().endswith(f".{text}") for name in names],
    ):
        if sum(matches) == 1:
            return matches.index(True)
    raise InputError(
        f"{path}: there is no {what} {str(wanted)[:60]!r}", f"use a name or number of: {shown}"
    )
