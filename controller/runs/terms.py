"""The terms on which a run is judged: its band, its ending, and the rows that count.

A run folder has them in `run.json`. CSV and MAT have no place for that, so they get them as
further columns. These hold only numbers, which any reader takes: a word stands in the heading.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from controller.kernel.rows import Rows
from controller.metrics.response import Floats
from controller.metrics.steps import find_steps, in_control
from controller.runs.captures import entries_of, saved_steps, steps_of
from controller.runs.run import Run
from controller.support.arguments import criterion_percent, filter_time_s, quantity, window_m
from controller.support.chunks import chunks

DEFAULT_CRITERION_PERCENT = 5.0
TERMS = ("criterion_percent", "window_m", "filter_s", "resolution_m", "judged")
_HALF_A_TICK_S = 0.5e-9
# After any other ending, the loop or a device had failed.
_SOUND_ENDINGS = ("completed", "stopped", "signal", "interrupted")


def has_failed(info: Mapping[str, Any]) -> bool:
    """Whether a trip or a fault ended the run, or a live one tripped and was reset."""
    return info.get("stop_reason", "completed") not in _SOUND_ENDINGS or bool(info.get("trips"))


def window_of_m(run: Run) -> float | None:
    """The band that replaced the percentage. A load step calls it `band_m`."""
    return window_m(run.info.get("window_m") or run.info.get("band_m"))


def filter_of_s(run: Run) -> float | None:
    return filter_time_s(run.info.get("filter_s") or 0) or None


def criteria_percent(run: Run, time_s: Floats) -> Floats:
    """The criterion at each of these times, which a live run may have changed."""
    first = run.info["design"].get("criterion_percent", DEFAULT_CRITERION_PERCENT)
    percent = np.full(len(time_s), criterion_percent(first))
    for retune in entries_of(run, "retunes"):
        if (new := retune.get("criterion_percent")) is not None:
            since_s = quantity("time_s", retune.get("time_s", 0), "time")
            percent[time_s >= since_s] = criterion_percent(new)
    return percent


def held_span_s(run: Run) -> tuple[float, float] | None:
    """From when to when a hold or the best trial of a path was measured, if it was."""
    if isinstance(trial := run.info.get("follow"), dict):
        from_s, to_s = (quantity(key, trial.get(key, 0), "time") for key in ("from_s", "to_s"))
        return from_s - _HALF_A_TICK_S, to_s + _HALF_A_TICK_S
    rest = run.info.get("hold")
    if not isinstance(rest, dict) or len(run.samples) < 2:
        return None
    duration_s = quantity("hold.duration_s", rest.get("duration_s", 0), "time")
    slot_s = period_s(run)
    if "from_s" in rest:
        start_s = quantity("hold.from_s", rest["from_s"], "time")
    else:  # An older release's hold, which lasted as long as the law was in control.
        ends_s = (rows["time_s"][in_control(rows)].max(initial=0) for rows in chunks(run.samples))
        start_s = float(max(ends_s)) + slot_s - duration_s
    return start_s - slot_s / 2, start_s + duration_s - slot_s / 2


def period_s(run: Run) -> float:
    """Of a run with two rows or more. The loop's period is whole nanoseconds."""
    return max(round(float(np.median(np.diff(run.time_s[:1000]))), 9), 1e-9)


class TermColumns:
    """A run's rows, widened by its terms."""

    def __init__(self, run: Run) -> None:
        self._run, self._left_out_s = run, list(_left_out_s(run))
        half_width_m = window_of_m(run)
        words = [("kind", run.info["kind"]), ("stop_reason", run.stop_reason)]
        words += [("trip", str(trip.get("name"))) for trip in entries_of(run, "trips")]
        self._steady = {"window_m": half_width_m} if half_width_m else {}
        if filter_s := filter_of_s(run):
            self._steady["filter_s"] = filter_s
        self._steady["resolution_m"] = run.count_m
        self._marks = list(dict.fromkeys(_heading(key, word) for key, word in words))
        added = [] if half_width_m else [("criterion_percent", "f8")]
        added += [*((name, "f8") for name in self._steady), ("judged", "i1")]
        added += [(mark, "i1") for mark in self._marks]
        self.dtype = np.dtype([(name, run.samples.dtype[name]) for name in run.columns] + added)
        self.names: tuple[str, ...] = self.dtype.names or ()

    def widened(self, rows: Rows) -> Rows:
        wide, time_s, judged = np.ones(len(rows), self.dtype), rows["time_s"], in_control(rows)
        for name in self._run.columns:
            wide[name] = rows[name]
        for name, value in self._steady.items():
            wide[name] = value
        if "criterion_percent" in self.names:
            wide["criterion_percent"] = criteria_percent(self._run, time_s)
        for after_s, until_s in self._left_out_s:
            judged &= (time_s <= after_s) | (time_s > until_s)
        wide["judged"] = judged
        return wide


def _left_out_s(run: Run) -> Iterator[tuple[float, float]]:
    """The spans of time in which the law was in control, and which count for nothing."""
    if span_s := held_span_s(run):
        yield from [(-math.inf, span_s[0]), (span_s[1], math.inf)]
    if run.info["kind"] == "live":
        ends_s = {step.time_s: step.end_time_s for step in steps_of(run)}
        saved_s = set(_saved_times_s(run).values())
        for step in find_steps(run.samples):
            if saved_s and step.time_s not in saved_s:  # a move
                yield math.nextafter(step.time_s, -math.inf), step.end_time_s
            elif (end_s := ends_s.get(step.time_s, math.inf)) < step.end_time_s:
                yield end_s, step.end_time_s


def steps_not_in_samples(run: Run) -> list[int]:
    """The numbers of a live run's steps that are saved beside it, but have left its history."""
    saved_s = _saved_times_s(run)
    kept_s = {step.time_s for step in find_steps(run.samples)} if saved_s else set()
    return [number for number, time_s in saved_s.items() if time_s not in kept_s]


def _saved_times_s(run: Run) -> dict[int, float]:
    return {
        number: step.time_s
        for number, own in saved_steps(run).items()
        for step in islice(find_steps(own.samples), 1)
    }


def _heading(key: str, word: str) -> str:
    """Also a name that MATLAB takes."""
    return f"{key}_{re.sub(r'[^A-Za-z0-9]', '_', word)[:50]}"


def info_in_columns(headings: Iterable[str], columns: Mapping[str, Floats]) -> dict[str, Any]:
    """As much of `run.json` as an export's columns tell. Empty if it has no terms."""
    words: dict[str, list[str]] = {"kind": [], "stop_reason": [], "trip": []}
    for heading in headings:
        if match := re.fullmatch(rf"({'|'.join(words)})_(\w+)", heading):
            words[match[1]].append(match[2])
    if not (words["kind"] and words["stop_reason"]):
        return {}
    info: dict[str, Any] = {
        "kind": words["kind"][0].replace("_", "-"),
        "stop_reason": words["stop_reason"][0],
        "trips": [{"name": name} for name in words["trip"]],
        "design": {},
    }
    time_s = columns["time_s"]
    if "resolution_m" in columns:
        info["config"] = {"encoder": {"resolution": float(columns["resolution_m"][0])}}
    if "window_m" in columns:
        info["window_m"] = float(columns["window_m"][0])
    if "filter_s" in columns:
        info["filter_s"] = float(columns["filter_s"][0])
    if (percent := columns.get("criterion_percent")) is not None:
        info["design"] = {"criterion_percent": float(percent[0])}
        info["retunes"] = [
            {"time_s": float(time_s[row]), "criterion_percent": float(percent[row])}
            for row in np.flatnonzero(np.diff(percent)) + 1
        ]
    return info | _spans(info, columns) if "judged" in columns else info


def _spans(info: Mapping[str, Any], columns: Mapping[str, Floats]) -> dict[str, Any]:
    """What `judged` was made from."""
    time_s, judged = columns["time_s"], columns["judged"]
    if (info["kind"], info["stop_reason"]) == ("hold", "completed") and judged.sum() > 1:
        held_s = time_s[judged == 1]
        duration_s = held_s[-1] - held_s[0] + np.median(np.diff(held_s))
        return {"hold": {"from_s": float(held_s[0]), "duration_s": float(duration_s)}}
    if (info["kind"], info["stop_reason"]) == ("follow", "completed") and judged.any():
        from_s, to_s = time_s[judged == 1][[0, -1]].tolist()
        return {"follow": {"from_s": from_s, "to_s": to_s}}
    steps = np.flatnonzero(np.diff(columns["reference_m"], prepend=np.nan))
    ends = np.flatnonzero(np.diff(judged) < 0)
    firsts = steps[np.searchsorted(steps, ends, "right") - 1]
    return {
        "captures": [
            {"step_time_s": float(time_s[first]), "end_time_s": float(time_s[end])}
            for first, end in zip(firsts, ends, strict=True)
        ]
    }
