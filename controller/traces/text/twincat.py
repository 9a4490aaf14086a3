"""TwinCAT Scope's export: rows of keys and values, above a time column for each sample rate."""

import re
from itertools import pairwise

import numpy as np

from controller.support.errors import InputError
from controller.traces import limits
from controller.traces.headings import name_and_unit
from controller.traces.table import Column, Table
from controller.traces.text import cells
from controller.traces.text.body import Body, check_values
from controller.traces.text.lines import Line, Lines, split

_NAMES = re.compile(r'"?name"?([\t;,:| ])', re.IGNORECASE)
_MARKS = re.compile(r'"?(starttime of export|sampletime ?\[ms\]|data-type|symbolname)', re.I)
_LEAST_FILE_TIME = 1e16  # A full time stamp counts 100 ns from the year 1601.


def is_twincat(head: list[Line]) -> bool:
    names = [(text, match[1]) for _, text in head if (match := _NAMES.match(text))]
    if not names:
        return False
    repeated = split(names[-1][0].lower(), names[-1][1]).count("name") > 1
    return repeated or any(_MARKS.match(text) for _, text in head)


def read_twincat(lines: Lines, decimal: str | None) -> Table:
    path = lines.path
    at, delimiter = [
        (at, match[1]) for at, (_, text) in enumerate(lines.head) if (match := _NAMES.match(text))
    ][-1]
    rows = [(number, split(text, delimiter)) for number, text in lines.head[at:]]
    data = [(number, row) for number, row in rows if any(map(cells.is_value, row[:1]))]
    fields = {row[0].lower(): row for number, row in rows if row and data and number < data[0][0]}
    names = fields.get("name", [])
    while names and not names[-1]:
        names.pop()
    if len(data) < 2 or not 2 <= len(data[0][1]) - data[0][1][len(names) :].count("") == len(names):
        raise InputError(
            f"{path}:{rows[0][0]}: the rows of this TwinCAT export do not fit its names",
            "export it again with the full header, and different marks for columns and decimals",
        )
    limits.check(path, len(names), limits.MOST_COLUMNS, "columns")
    check_values(path, lines.count, len(names))
    decimal = decimal or ("," if any("," in cell for _, row in data for cell in row) else ".")
    body = Body(path, delimiter, decimal, range(len(names)), len(names))
    body.read(
        (first, re.sub(r'\n"?EOF\b.*\s*$', "", text))
        for first, text in lines.blocks_from(data[0][0])
    )
    values, line_numbers = body.finish()

    table = Table([], line_numbers, notes=body.notes)
    times = [index for index, name in enumerate(names) if name.lower() == "name"]
    origin = np.nanmin(values[0, times])
    for time, end in pairwise([*times, len(names)]):
        time_s = values[:, time] / (1 if time in body.clock_columns else 1e3)
        if origin > _LEAST_FILE_TIME:
            time_s = (values[:, time] - origin) / 1e7
        for index in range(time + 1, end):
            name, unit = name_and_unit(names[index])
            stated = "".join(fields.get("unit", [])[index : index + 1]).partition("(")[0].strip()
            flaw = body.flaws.get(index) or body.flaws.get(time)
            table.columns.append(
                Column(
                    index + 1, names[index], name, stated or unit, values[:, index], flaw, time_s
                )
            )
    return table
