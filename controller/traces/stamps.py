"""Times that do not rise: a stray first row, repeated stamps, or a second capture."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats
from controller.support.errors import InputError
from controller.traces.table import Table
from controller.traces.time_base import GIVE_PERIOD, moment

_LEAST_ROWS = 10  # Among fewer, nothing can be called stray.
_FEW_REPEATS_SHARE = 0.1
_LEAST_STAMPS = 4


def rising(
    path: Path, table: Table, time_s: Floats, position: Floats, rows: NDArray[np.intp]
) -> tuple[Floats, NDArray[np.intp]]:
    """Times that rise, and which of the table's `rows` they belong to. `time_s` is of `rows`."""
    if len(rows) >= _LEAST_ROWS and not 0 <= time_s[1] - time_s[0] <= 10 * np.ptp(time_s[1:]):
        table.notes.append("the time of the first row does not fit the others, so it was left out")
        time_s, rows = time_s[1:], rows[1:]
    steps_s = np.diff(time_s)
    if steps_s.min() > 0:
        return time_s, rows
    repeats = steps_s == 0
    if steps_s.min() < 0 or (~repeats).sum() < _LEAST_STAMPS:
        at = int((steps_s < 0).argmax() if steps_s.min() < 0 else repeats.argmax())
        sort = "sort the rows by time, and give each capture its own file"
        raise InputError(
            f"{table.place(path, rows[at + 1])}: the time goes from {moment(time_s[at])} "
            f"to {moment(time_s[at + 1])}, and must rise",
            f"write it with more digits, or {GIVE_PERIOD}" if repeats[at] else sort,
        )
    table.notes.append(f"{int(repeats.sum())} rows repeat the time before them (see --period)")
    if repeats.mean() < _FEW_REPEATS_SHARE:
        # A row that is written twice, as a solver does at a jump of its input, counts once.
        kept = np.append(~repeats | (np.diff(position[rows]) != 0), True)
        time_s, rows = time_s[kept], rows[kept]
    return _spread(time_s), rows


def _spread(time_s: Floats) -> Floats:
    """Rows that share a stamp fill the time up to the next evenly, unless that is a pause."""
    firsts = np.flatnonzero(np.diff(time_s, prepend=-np.inf))
    counts, stamps_s = np.diff(firsts, append=len(time_s)), time_s[firsts]
    spacings_s = np.diff(stamps_s) / counts[:-1]
    usual_s = float(np.median(spacings_s))
    spacings_s = np.append(np.where(spacings_s > 5 * usual_s, usual_s, spacings_s), usual_s)
    within = np.arange(len(time_s), dtype=np.float64) - np.repeat(firsts, counts)
    # The record may have begun late within its first stamp.
    if spacings_s[0] > usual_s and counts[0] > 1:
        within[: counts[0]] += (stamps_s[1] - stamps_s[0]) / usual_s - counts[0]
        spacings_s[0] = usual_s
    return np.asarray(time_s + within * np.repeat(spacings_s, counts))
