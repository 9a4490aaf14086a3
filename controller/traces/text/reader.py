"""Which of the text layouts a file has."""

import re
from dataclasses import replace

from controller.traces.table import Table
from controller.traces.text import monitor
from controller.traces.text.delimited import read_delimited
from controller.traces.text.lines import Lines
from controller.traces.text.lvm import is_lvm, read_lvm
from controller.traces.text.twincat import is_twincat, read_twincat

_OLD_HALSCOPE = re.compile(r"\W*sampling\W+period\W+is\W+\d+\W+nsec", re.IGNORECASE)


def read_text(lines: Lines, decimal: str | None, notes: list[str]) -> Table:
    """`notes` are those of the lines' source, which are whole once all lines are read."""
    if is_lvm(lines.head):
        table = read_lvm(lines, decimal)
    elif is_twincat(lines.head):
        table = read_twincat(lines, decimal)
    else:
        table = read_delimited(monitor.as_table(lines, decimal, notes), decimal)
    if any(_OLD_HALSCOPE.match(text) for _, text in lines.head[:10]):
        # It writes one row more than it captured, from whatever follows in its memory.
        table.columns = [replace(column, values=column.values[:-1]) for column in table.columns]
    table.notes += notes
    return table
