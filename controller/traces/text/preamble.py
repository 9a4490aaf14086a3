"""What the lines around a table's head say of its time base."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from controller.traces.headings import name_and_unit
from controller.traces.table import Table
from controller.traces.text import cells
from hal.units import parse_quantity

TIME_UNIT = re.compile(r"(time|horizontal|x|h)[ _]?units?\W*", re.I)
_PERIOD = r"sampl\w*[ _]?(interval|period)|(x ?)?increment|delta[ _]?[xt]|dt|tinc|hresolution"
_RATE = r"sampl\w*[ _]?(rate|frequency)|fs|abtast(rate|frequenz)"
_START = r"t0|hoffset"
_ROWS_BEFORE_ZERO = r"trigger point"
_TRAILING_NUMBER = re.compile(r"(?<=[A-Za-z)\]]) +(?=[-+]?[\d.])")


class _Entry(NamedTuple):
    name: str
    unit: str
    value: str
    after: list[str]  # the next field, if there is one


def read_time_base(table: Table, texts: Sequence[str], decimal: str) -> None:
    """`Time Unit: ms`, `Sample Interval,200,us`, or `Start,Increment` with values underneath."""
    rows = [_fields(text, decimal) for text in texts]
    filled = [[field for field in row if field] for row in rows]
    for row in filled:
        for label, value in pairwise(row):
            if TIME_UNIT.fullmatch(label):
                table.time_unit = value
    entries = [entry for row in filled for entry in _entries(row)]

    def stated(label: str, kind: str) -> float | None:
        named = (entry for entry in entries if re.fullmatch(label, entry.name, re.I))
        return next((value for entry in named for value in _values(entry, kind, decimal)), None)

    rate_hz = stated(_RATE, "frequency")
    table.period_s = stated(_PERIOD, "time") or (1 / rate_hz if rate_hz else None)
    rows_before = stated(_ROWS_BEFORE_ZERO, "number") or 0.0
    table.start_s = stated(_START, "time") or -rows_before * (table.period_s or 0.0)
    for row, below in pairwise(rows):
        pairs = list(pairwise(field.lower() for field in row))
        if ("start", "increment") in pairs:
            index = pairs.index(("start", "increment"))
            numbers = [cells.number(field, decimal) for field in below[index : index + 2]]
            if len(numbers) == 2:
                table.start_s, table.period_s = numbers[0] or 0.0, numbers[1]


def _fields(text: str, decimal: str) -> list[str]:
    """A preamble need not use the table's delimiter, and a lone column has none."""
    text = re.sub(
        r"(?i)sampling\W+period\W+is\W+([\d.]+)\W*", r"sampling period \1 ", text
    )  # halscope's sentence
    commas = "," if decimal == "." else r",(?!\d)|(?<!\d),"
    parts = re.split(rf"[\t;|=]|(?<!\d):|:(?!\d)|{commas}", text.replace("\xa0", " ").lstrip("#% "))
    return [field.strip('" ') for part in parts for field in _TRAILING_NUMBER.split(part, 1)]


def _entries(row: list[str]) -> Iterator[_Entry]:
    for index, field in enumerate(row[:-1]):
        name, unit = name_and_unit(field)
        yield _Entry(name.strip(), unit, row[index + 1], row[index + 2 : index + 3])


def _values(entry: _Entry, kind: str, decimal: str) -> Iterator[float]:
    """The unit may be in the label, with the number, or in the field after it."""
    number = re.sub(r"(?i)(?<=[nuµ]s)ec$", "", entry.value.replace(decimal, "."))
    if re.match(r"\d{1,3},\d{3}\b", ",".join([number, *entry.after])):
        return  # 1,000 was split at its comma.
    # As in a time column, a whole number is not taken for seconds.
    bare = [] if kind == "time" and number.lstrip("+-").isdigit() else [""]
    for unit in [entry.unit] if entry.unit else [*entry.after, *bare]:
        with suppress(ValueError):
            yield parse_quantity(re.sub(r"Sa?/s|SPS", "Hz", f"{number} {unit.rstrip('.')}"), kind)
