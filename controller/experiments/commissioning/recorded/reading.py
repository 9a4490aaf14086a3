"""The command in volts and the position in metres, from a trace or from a run."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.config.model import Config
from controller.experiments.analyze.analysis import is_run
from controller.experiments.analyze.request import Request
from controller.kernel.rows import CONTROLLING
from controller.metrics.response import Floats
from controller.runs.damage import damage_notes
from controller.runs.run import Run, load_run
from controller.support.errors import InputError
from controller.traces import limits
from controller.traces.headings import kind_of, name_and_unit
from controller.traces.table import listed
from controller.traces.trace import Trace, cropped, load_trace

TraceLike = Trace | Run | str | os.PathLike[str]

_SCALES = {"m": 1e-3, "": 1.0, "k": 1e3}


@dataclass(frozen=True)
class Recording:
    name: str
    time_s: Floats
    command_v: Floats
    position_m: Floats
    command_unit: str  # as the file has it
    columns: dict[str, str]
    notes: list[str]
    is_own: bool  # A row for each cycle of settle's loop, which `qualify` does not keep.


def read_recording(
    given: TraceLike, command: str | None, position: str | None, request: Request, config: Config
) -> Recording:
    if command is None and not (isinstance(given, Trace) and given.input is not None):
        raise InputError(
            "a trace needs its input, the command that the amplifier was given",
            "name that column with --input; in settle's own runs it is output_v",
        )
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        given = (
            load_run(path) if is_run(path) else load_trace(path, input=command, position=position)
        )
    elif isinstance(given, Trace) and (command or position):
        raise InputError("a Trace has its columns already", "give input and position to load_trace")
    if isinstance(given, Run):
        trace = _of_run(given, str(command), position or "position_m", request)
    elif isinstance(given, Trace):
        trace = cropped(given, request.rows(str(given.path), given.time_s))
    else:
        raise InputError(f"trace is a {type(given).__name__}", "give a path, a Run or a Trace")
    notes = list(trace.notes)
    command_v, position_m = _volts(trace, config, notes), _metres(trace, config, notes)
    rows = np.isfinite(command_v) & np.isfinite(position_m)
    if trace.phase is not None:  # Otherwise the coil may be off, or the slider on a stop.
        rows &= trace.phase == CONTROLLING
    return Recording(
        str(trace.path),
        trace.time_s[rows],
        command_v[rows],
        position_m[rows],
        trace.input_unit,
        {role: column for role, column in trace.columns.items() if role != "output"},
        notes,
        is_own=trace.phase is not None and (trace.run_info or {}).get("kind") != "qualify",
    )


def _of_run(run: Run, command: str, position: str, request: Request) -> Trace:
    path = run.folder or Path("the run")
    for role, name in (("input", command), ("position", position)):
        if name not in run.columns:
            raise InputError(
                f"{path}: there is no column {name[:60]!r} for the {role}",
                f"use a name of: {listed(run.columns)}",
            )
    rows = run.samples[request.rows(str(path), run.time_s)]
    if len(rows) > limits.MOST_ROWS:
        raise InputError(
            f"{path}: more than the limit of {limits.MOST_ROWS:,} rows",
            "choose a part with --start and --end",
        )
    columns = {"position": f"column {position}", "input": f"column {command}"}
    values, unit = rows[position].astype(np.float64), _unit_of(position)
    trace = Trace(path, rows["time_s"], values, None, None, unit, "", columns, damage_notes(run))
    trace.input, trace.input_unit = rows[command].astype(np.float64), _unit_of(command)
    trace.phase, trace.run_info = rows["phase"], dict(run.info)
    return trace


def _unit_of(column: str) -> str:
    return "V" if column.endswith("_v") else name_and_unit(column)[1]


def _volts(trace: Trace, config: Config, notes: list[str]) -> Floats:
    plant, unit, values = config.plant, trace.input_unit, np.asarray(trace.input)
    per_volt = {
        "V": 1.0,
        "A": plant.amplifier_gain,
        "N": plant.newtons_per_volt,
    }
    if unit[:-1] in _SCALES and unit[-1:] in per_volt:
        return np.asarray(values * (_SCALES[unit[:-1]] / per_volt[unit[-1]]))
    named = f"is in {unit[:20]!r}" if unit else "names no unit"
    notes.append(f"{trace.columns['input']} {named}, so it is read as volts")
    return values


def _metres(trace: Trace, config: Config, notes: list[str]) -> Floats:
    column = trace.columns["position"]
    if trace.unit == "m":
        return trace.position
    if kind_of(trace.unit) == "count":
        notes.append(f"{column} is in counts, so each is taken to be encoder.resolution")
        return trace.position * config.encoder.resolution
    if trace.unit:
        raise InputError(
            f"{trace.path}: the position, {column}, is in {trace.unit[:20]!r}, which is no length",
            "name another with --position, or convert it to a length",
        )
    notes.append(f"{column} names no unit, so it is read as metres")
    return trace.position
