"""A user's path: a trace, two arrays, or what a run has learned.

Unlike a recording, it is never mended: the slider would go where nobody has said.
"""

import os
import pathlib
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from controller.paths.path import Path, Steady, through
from controller.runs.learned import learned_of
from controller.runs.run import Run, load_run
from controller.support.errors import InputError, Notice
from controller.systems.linear import Floats
from controller.traces import columns
from controller.traces.reading import read_table
from controller.traces.scales import in_si
from controller.traces.table import Wanted
from controller.traces.time_base import moment, time_base
from controller.traces.trace import check_cells

PathLike: TypeAlias = str | os.PathLike[str] | Run | tuple[Any, Any]

_LONGEST_M, _SHORTEST_STEP_S = 100.0, 1e-9


def read_path(given: PathLike, column: str | int | None, time_scale: float) -> Path:
    """Its positions are the user's own."""
    if isinstance(given, str | os.PathLike):
        file = pathlib.Path(given)
        if not file.is_dir():
            try:
                return _from_file(file, column, time_scale)
            except InputError as error:
                raise InputError(error.reason, _for_a_path(error.remedy)) from None
        given = load_run(file)
    if isinstance(given, Run):
        return _as_learned(given, time_scale)
    try:
        time_s, position_m = np.array(given, np.float64).reshape(2, -1)
        is_pair = len(given) == 2
    except (TypeError, ValueError):
        is_pair = False
    if not is_pair:
        raise InputError(
            "path is neither a file nor a pair of arrays of one length", "pass (time_s, position_m)"
        )
    return _checked(time_s, position_m, "the path", lambda row: f"index {row}", time_scale)


def _for_a_path(remedy: str) -> str:
    """The readers name the flags of `analyze`."""
    if re.search(r"--(decimal|period|run|time)\b(?!-scale)", remedy):
        return "save it as one table with decimal points, headed `time (s),position (mm)`"
    return remedy.replace("--position", "--column")


def _from_file(file: pathlib.Path, column: str | int | None, time_scale: float) -> Path:
    table = read_table(file, Wanted(position=column))
    for note in table.notes:  # Such as of a first or last row that was taken for a remark.
        warnings.warn(Notice(f"{file}: {note}"), stacklevel=1)
    chosen = columns.choose(file, table, {"position": column, "reference": "none"}, False)
    for role in chosen.keys() & {"time", "position"}:
        check_cells(file, table, chosen[role])
    time_s, _ = time_base(file, table, chosen, None, None)
    position_m, unit = in_si(chosen["position"])
    if unit not in ("m", ""):
        raise InputError(
            f"{file}: column {chosen['position']} is in {unit[:20]!r}, which is no length",
            "name another with --column, or write its unit in its heading, as in `position (mm)`",
        )
    rows = np.flatnonzero(~(np.isnan(time_s) & np.isnan(position_m)))  # A blank row says nothing.
    place = table.place
    return _checked(
        time_s[rows], position_m[rows], str(file), lambda row: place(file, rows[row]), time_scale
    )


def _checked(
    time_s: Floats, position_m: Floats, name: str, row: Callable[[int], str], time_scale: float
) -> Path:
    if len(time_s) < 2:
        raise InputError(f"{name} has fewer than two points", "give a start and an end at least")
    for what, values, most in (("time", time_s, 1e12), ("position", position_m, _LONGEST_M)):
        if not (usable := np.abs(values) <= most).all():
            at = int(usable.argmin())
            raise InputError(
                f"{row(at)}: the path's {what} is {values[at]:g}",
                "mend that value, or drop the row",
            )
    if not (rises := np.diff(time_s) >= _SHORTEST_STEP_S).all():
        at = int(rises.argmin())
        if time_s[at + 1] >= time_s[at]:
            raise InputError(
                f"{row(at + 1)}: the path has a jump, since the time stays at {moment(time_s[at])}",
                "give the slider time to get there, or drop the row",
            )
        raise InputError(
            f"{row(at + 1)}: the time runs backwards, from {moment(time_s[at])} to "
            f"{moment(time_s[at + 1])}",
            "sort the rows by time",
        )
    return through(time_s, position_m, name, row, time_scale)


def _as_learned(run: Run, time_scale: float) -> Path:
    if time_scale != 1:
        raise InputError("a force that was learned suits only its own pace", "drop --time-scale")
    rows, duration_s, steady = learned_of(run)
    time_s, name = rows["time_s"], f"the path of {run.folder or 'the run'}"
    whole = _checked(time_s, rows["position_m"], name, lambda row: moment(time_s[row]), 1.0)
    lead_s = -float(time_s[0])
    return replace(
        whole,
        curve=lambda at_s: whole.curve(at_s + lead_s),
        checked_s=lambda: (each - lead_s for each in whole.checked_s()),
        place=lambda at_s: whole.place(at_s + lead_s),
        slower=lambda _: "learn it anew on this rig",
        duration_s=duration_s,
        run_up_s=lead_s,
        run_out_s=whole.duration_s - lead_s - duration_s,
        steady=steady and Steady(*steady),
        learned_v=lambda at_s: np.interp(at_s, time_s, rows["learned_v"]),
    )
