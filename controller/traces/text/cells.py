"""Numbers as instruments and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import date

from controller.traces.headings import kind_of

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "–", "—"}
_LONGEST = 48
_ENOUGH_PROOF = 100
# Scopes write 9.9e37 for a reading that is out of range.
OVER_RANGE = 1e30

_TYPOGRAPHY = {ord("−"): "-", **{0xFEE0 + code: chr(code) for code in b"+,-.0123456789"}}
_GROUPING = r"[ '\u2019\u00a0\u202f\u2009{other}]"
_NUMBER = (
    r"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    r"(?:[eEdD][+-]?[0-9]+)?"
)
_NUMBERS = {
    mark: re.compile(_NUMBER.format(mark=mark, group=_GROUPING.format(other=other)))
    for mark, other in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans(
        {mark: ".", "d": "e", "D": "e", **dict.fromkeys(f" '\u2019\u00a0\u202f\u2009{other}")}
    )
    for mark, other in (".,", ",.")
}
_SPOILT = re.compile(
    r"[(<>~]?[-+−]?\d{1,20}([.,]\d{1,20})?(e[-+]?\d{1,3}|e[-+]?| ?[^\W\d]{1,3}| ?%|[-)])?"
    r"|[-+]?(inf|infinity|∞)|#[A-Z/0]{3,6}[!?]",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]{1,30}(?:[eE][-+]?\d{1,3})?)\s?([^\d\s.,][^\d\s]{0,11})")
_CLOCK = re.compile(
    r"(?:(?:(\d{4})[-/](\d\d?)[-/](\d\d?)|\d\d?[-/.]\d\d?[-/.]\d{2,4})[ T]+)?"
    r"(?:(\d\d?):|(?=\d\d:\d\d[.,]))(\d\d):(\d\d(?:[.,]\d+)?)\s*([AP]M)?\s*(?:Z|[+-]\d\d:?\d\d)?",
    re.ASCII | re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def number(cell: str, decimal: str) -> float | None:
    """None unless the cell is a number with this decimal mark."""
    cell = (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).lstrip("'")
    if len(cell) > _LONGEST or not _NUMBERS[decimal].fullmatch(cell):
        return None
    try:
        return float(cell if decimal == "." else cell.replace(".", "").replace(",", "."))
    except ValueError:
        return float(cell.translate(_PLAIN[decimal]))


def with_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of `0.5 s`."""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and kind_of(match[2]) and is_value(match[1]) else None


def clock(cell: str) -> tuple[int, float] | None:
    """The day's number (0 unless the year comes first) and the seconds into it."""
    match = _CLOCK.fullmatch(cell) if ":" in cell and len(cell) < 2 * _LONGEST else None
    if not match:
        return None
    year, month, day, hours, minutes, seconds, half = match.groups()
    hour = int(hours or 0)  # Excel shows mm:ss.0
    hour = hour % 12 + 12 * (half.upper() == "PM") if half else hour
    try:
        ordinal = date(int(year), int(month), int(day)).toordinal() if year else 0
    except ValueError:
        return None
    return ordinal, 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))


def seconds_between(start: tuple[int, float], end: tuple[int, float]) -> float:
    """Without dates, a clock that falls far back has passed midnight."""
    seconds = end[1] - start[1]
    if start[0] and end[0]:
        return seconds + 86400 * (end[0] - start[0])
    return seconds + 86400 * math.ceil(-0.5 - seconds / 86400) if seconds < 0 else seconds


def is_value(cell: str) -> bool:
    """Whether it is a number with either decimal mark, or a time of day."""
    return bool(cell) and (
        number(cell, ".") is not None or number(cell, ",") is not None or bool(clock(cell))
    )


def is_spoilt(cell: str) -> bool:
    """Meant as a number, but not a plain one: (5.0), 5.0-, 5 mm, inf, #DIV/0!."""
    return bool(_SPOILT.fullmatch(cell) or with_unit(cell))


def decimal_mark(cells: Iterable[str]) -> tuple[str, str | None]:
    """The mark that the cells prove; and if they prove none, a cell whose comma could be either."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in cells:
        fitting = [mark for mark in votes if number(cell, mark) is not None]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
            if votes[fitting[0]] == _ENOUGH_PROOF:
                break
        elif fitting and "," in cell:
            doubtful = cell
    return ("," if votes[","] > votes["."] else "."), None if any(votes.values()) else doubtful


def doubtful_point(rows: Sequence[Sequence[str]]) -> str | None:
    """A cell such as 1.040 beside 694: no format keeps the one's zero and drops the other's."""
    pointed = (cell for row in rows for cell in row if "." in cell and is_value(cell))
    if any(number(cell, ",") is None for cell in pointed):
        return None
    for column in zip(*rows, strict=True):
        padded = (cell for cell in column if re.fullmatch(r"[+-]?\d+(\.\d{3})+(?<=0)", cell))
        if any(cell.lstrip("+-").isdigit() for cell in column) and (cell := next(padded, None)):
            return str(cell)
    return None
