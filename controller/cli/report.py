"""The one renderer: a command's result, as JSON or as text that is filled in from the same values.

A template names values as `str.format` does, and each takes its unit from its name's ending:
`{rms_m:3}` is `14.1 nm`, to three digits, and `{size_m:+}` is `+10 µm`. Any other format, as in
`{mass_kg:.4g}`, takes no prefix. A template that names a missing value gives way to the next.
Only templates are interpreted, so a user's text must come as a value.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from string import Formatter
from typing import Any

from controller.cli.console import Console, table
from hal.units import format_quantity

Values = Mapping[str, Any]
Templates = str | tuple[str, ...]

MOST_LISTED = 10
_UNITS = {  # The longer endings come first.
    "_m_s2": "m/s²",
    "_n_s_m": "N·s/m",
    "_n_m": "N/m",
    "_m_s": "m/s",
    "_percent": "%",
    "_deg": "°",
    "_db": "dB",
    "_hz": "Hz",
    "_kg": "kg",
    "_ns": "s",
    "_m": "m",
    "_n": "N",
    "_s": "s",
    "_v": "V",
}
_UNPREFIXED = {"%": ".2f", "°": ".1f", "dB": ".1f", "kg": ".4g", "N/m": ".0f", "N·s/m": ".3g"}
_DECIMALS = 12  # What lies beyond them is rounding.


class Report:
    """`entries` is what --json prints. The text is built from the top down."""

    def __init__(self, entries: Values, notes: Iterable[str] = ()) -> None:
        self.entries, self.notes = dict(entries), list(notes)
        self._blocks: list[list[list[str]]] = [[]]

    def row(self, label: str, *templates: str, **more: Any) -> None:
        """Add a labelled row, unless no template has its values in the entries or in `more`."""
        if (text := fill(templates, {**self.entries, **more})) is not None:
            self._blocks[-1].append([label, text])

    def rows(self, rows: Mapping[str, Templates], **more: Any) -> None:
        for label, templates in rows.items():
            self.row(label, *_each(templates), **more)

    def files(self, files: Mapping[str, Path | None]) -> None:
        self.entries |= files
        self.rows({key.replace("_", " "): f"{{{key}}}" for key in files})

    def table(
        self,
        columns: Sequence[tuple[str, Templates]],
        records: Iterable[Values],
        title: str = "",
        most: int | None = None,
    ) -> None:
        """Add a table with a row for each record, and a dash for each missing value."""
        listed = list(records)
        cells = [
            ["-" if (text := fill(own, record)) is None else text for _, own in columns]
            for record in listed[:most]
        ]
        lines = table([[heading for heading, _ in columns], *cells]).split("\n")
        self.lines([*[title] * bool(title), *lines, *_more(len(listed) - len(cells))])

    def lines(self, lines: Sequence[str], most: int | None = None) -> None:
        shown = [*lines[:most], *_more(len(lines[most:]) if most else 0)]
        self._blocks += [[[line] for line in shown], []]

    def show(self, console: Console) -> None:
        console.notes(self.notes)
        console.result(self.entries, "\n\n".join(table(rows) for rows in self._blocks if rows))


def fill(templates: Templates, values: Values) -> str | None:
    """The first of the templates that has all its values, filled in."""
    for template in _each(templates):
        parts = []
        for literal, name, form, _ in Formatter().parse(template):
            path = (name or "").split(".")
            if (value := _value_at(values, path) if name else "") is None:
                break
            parts += [literal, _text(value, path, form or "")]
        else:
            return "".join(parts)
    return None


def _each(templates: Templates) -> tuple[str, ...]:
    return (templates,) if isinstance(templates, str) else templates


def _more(count: int) -> list[str]:
    return [f"and {count} more"] if count > 0 else []


def _value_at(value: Any, path: Sequence[str]) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def _text(value: Any, path: Sequence[str], form: str) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {number:{form}}" for name, number in value.items())
    if not isinstance(value, int | float):
        return str(value)
    # In `settling_time_s.mean`, the unit is that of the part before.
    ending = next((end for key in reversed(path) for end in _UNITS if key.endswith(end)), None)
    if ending is None:
        return format(value, form)
    unit, value = _UNITS[ending], round(value * (1e-9 if ending == "_ns" else 1), _DECIMALS) + 0.0
    if unit in _UNPREFIXED or not re.fullmatch(r"\+?\d*", form):
        return f"{value:{form or _UNPREFIXED[unit]}}{'' if unit == '°' else ' '}{unit}"
    sign = "+" if form.startswith("+") and value > 0 else ""
    return sign + format_quantity(value, unit, int(form.lstrip("+") or 4))
