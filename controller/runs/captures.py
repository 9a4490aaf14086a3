"""The steps of a live run: those saved beside it, and where each in its samples ends."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from controller.metrics.steps import Step, find_steps
from controller.runs.run import Run, load_run


def saved_steps(run: Run) -> dict[int, Run]:
    """Load the steps in a live run's folder, by their numbers. They outlast its history."""
    if not (run.folder and entries_of(run, "captures")):
        return {}
    names = (re.fullmatch(r"step-([0-9]+)", path.name) for path in run.folder.iterdir())
    folders = sorted((int(name[1]), run.folder / name[0]) for name in names if name)
    return {number: load_run(folder) for number, folder in folders}


def steps_of(run: Run) -> Iterator[Step]:
    """A captured step ends where its capture did, and any other where the gains began to change."""
    captured = {
        _time_s(entry, "step_time_s"): _time_s(entry, "end_time_s")
        for entry in entries_of(run, "captures")
    }
    retunes_s = [
        _time_s(entry, "begun_s") or _time_s(entry, "time_s")
        for entry in entries_of(run, "retunes")
    ]
    times_s = run.samples["time_s"]
    for step in find_steps(run.samples):
        later_s = (time_s for time_s in retunes_s if time_s > step.time_s)
        end_s = captured.get(step.time_s) or min(later_s, default=step.end_time_s)
        if step.time_s < end_s < step.end_time_s:
            end_row = bisect_right(times_s, end_s, step.first_row, step.end_row)
            step = replace(step, end_row=end_row, end_time_s=float(times_s[end_row - 1]))
        yield step


def entries_of(run: Run, key: str) -> list[dict[str, Any]]:
    found = run.info.get(key)
    return [entry for entry in found if isinstance(entry, dict)] if isinstance(found, list) else []


def _time_s(entry: dict[str, Any], key: str) -> float:
    return time_s if isinstance(time_s := entry.get(key), int | float) else 0.0
