"""The runs in a MATLAB workspace, which is given as dicts, lists, arrays and text."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from controller.support.errors import InputError
from controller.traces import limits
from controller.traces.binary.signals import Signal, table_of
from controller.traces.binary.structs import (
    LEAST_SAMPLES,
    as_columns,
    dspace_signals,
    simulink_signals,
)
from controller.traces.columns import rises
from controller.traces.headings import name_and_unit, role_of
from controller.traces.table import Table, Wanted, listed, pick_run
from controller.traces.text.preamble import read_time_base

MOST_DEPTH = 30
_MOST_BUNDLES = 1000
_SETPOINT = re.compile(r"ref|reference|set_?point|target", re.IGNORECASE)


class Unreadable:
    """An object, such as a timeseries or a table. Only MATLAB knows how it is stored."""


@dataclass
class _Bundle:
    """Signals that were saved together."""

    name: str
    signals: list[Signal]
    scalars: list[str] = field(default_factory=list)  # as a preamble would state them
    is_matrix: bool = False

    @property
    def rows(self) -> int:
        return len(self.signals[0].values)

    @property
    def has_own_time(self) -> bool:
        return all(signal.time_s is not None for signal in self.signals)

    @property
    def has_time(self) -> bool:
        return self.has_own_time or "time" in map(_role, self.signals)

    def holds(self, name: str) -> bool:
        names = (own for s in self.signals for own in (s.heading, name_and_unit(s.heading)[0]))
        return name.casefold() in map(str.casefold, names)

    @property
    def keys(self) -> set[str]:
        """What another run of the same experiment would also have. Unnamed columns count alike."""
        own = [signal for signal in self.signals if _role(signal) != "time"]
        if len(own) == 1 and (self.is_matrix or self.has_own_time):
            return {own[0].heading}
        if self.is_matrix and not self.has_time:
            return set()
        return {re.sub(r".*\(:,", "", signal.heading) for signal in own}


def table_from_workspace(path: Path, variables: dict[str, Any], wanted: Wanted) -> Table:
    objects: list[str] = []
    bundles = list(_bundles("", variables, objects))
    limits.check(path, len(bundles), _MOST_BUNDLES, "sets of signals")
    runs = _likeliest(_runs(bundles), wanted)
    unread = f"{listed(objects)} cannot be read outside MATLAB"
    if not runs and objects:
        raise InputError(
            f"{path}: {unread}",
            "save the signals as arrays or as a structure with time, not as a timeseries or table",
        )
    if not runs:
        raise InputError(
            f"{path}: no variable holds {LEAST_SAMPLES} samples or more",
            "save the signals as arrays of real numbers",
        )
    names = _distinct_names(runs)
    index = pick_run(path, names, wanted.run)
    table = table_of(path, runs[index].signals + _stated_reference(runs[index]))
    read_time_base(table, runs[index].scalars, ".")
    table.run_name = names[index] if len(runs) > 1 else ""
    table.notes += [unread] * bool(objects)
    return table


def _stated_reference(run: _Bundle) -> list[Signal]:
    """A script may save its setpoint as one number, and the position may stop short of it."""
    if {"reference", "perhaps reference"} & set(map(_role, run.signals)):
        return []
    stated = dict.fromkeys(scalar.partition("=")[::2] for scalar in run.scalars)
    return [
        Signal(key, np.broadcast_to(float(value), run.rows))
        for key, value in stated
        if _SETPOINT.fullmatch(name_and_unit(key)[0])
    ]


def _role(signal: Signal) -> str | None:
    return role_of(name_and_unit(signal.heading)[0] if signal.name is None else signal.name)


def _bundles(name: str, item: Any, objects: list[str]) -> Iterator[_Bundle]:
    if isinstance(item, list):
        item = {f"({number})": value for number, value in enumerate(item, 1)}
    if isinstance(item, Unreadable):
        objects.append(name[:40])
    if not isinstance(item, dict):
        return
    title = name.rpartition(".")[2]
    if signals := dspace_signals(item) or simulink_signals(title, item):
        yield _Bundle(name, signals)
        return

    vectors: dict[int, list[Signal]] = {}
    matrices, scalars, inner = [], [], []
    for key, value in item.items():
        full = f"{name}.{key}" if name and key[:1] != "(" else name + key
        columns = as_columns(value)
        if len(columns) == 1:
            heading = title + key if key[:1] == "(" else key
            vectors.setdefault(len(columns[0]), []).append(Signal(heading, columns[0]))
        elif columns:
            own = [Signal(f"{key}(:,{at})", part, name=key) for at, part in enumerate(columns, 1)]
            matrices.append(_Bundle(full, own, is_matrix=True))
        elif isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf":
            scalars.append(f"{key}={value.item()!r}")
        else:
            inner.append((full, value))
    plain = [_Bundle(name, signals) for signals in vectors.values()]
    for matrix in matrices:
        if not any(bundle.has_time and bundle.rows == matrix.rows for bundle in plain):
            _name_time(matrix.signals)
    for bundle in [*plain, *matrices, *(b for own in inner for b in _bundles(*own, objects))]:
        bundle.scalars += scalars
        yield bundle


def _name_time(signals: list[Signal]) -> None:
    """Simulink, QUARC and most scripts put the time first."""
    if rises(signals[0].values.astype(np.float64)):
        signals[0].name = "time"


def _runs(bundles: list[_Bundle]) -> list[_Bundle]:
    """Bundles that repeat each other's names are runs. The others join each run that they fit."""
    bundles = [_named_by_parent(bundle) for bundle in bundles]
    keys = [bundle.keys for bundle in bundles]
    counts = Counter(key for own in keys for key in own)
    repeats = [any(counts[key] > 1 for key in own) for own in keys]
    runs = [bundle for bundle, repeated in zip(bundles, repeats, strict=True) if repeated]
    for bundle in (b for b, repeated in zip(bundles, repeats, strict=True) if not repeated):
        fitting = [run for run in runs if _fits(run, bundle)]
        for run in fitting:
            run.signals = run.signals + bundle.signals
            run.scalars = run.scalars + bundle.scalars
        runs += [] if fitting else [bundle]
    return [run for run in runs if any(_role(signal) != "time" for signal in run.signals)]


def _likeliest(runs: list[_Bundle], wanted: Wanted) -> list[_Bundle]:
    """Beside a recording, a workspace holds such things as gains, filters and planned paths."""
    # A reference with nothing that follows it was not recorded.
    recorded = [run for run in runs if set(map(_role, run.signals)) - {"time", "reference"}]
    likely = [
        run
        for run in recorded
        if run.has_time or {"position", "reference"} & set(map(_role, run.signals))
    ]
    likely = likely or recorded or runs
    named = [run for run in runs if isinstance(wanted.position, str) and run.holds(wanted.position)]
    # The numbers that --run takes must not depend on --position, unless it names no likely run.
    is_among_them = any(run is other for run in named for other in likely)
    return likely if not named or (is_among_them and wanted.run is not None) else named


def _named_by_parent(bundle: _Bundle) -> _Bundle:
    """`reference.x` and `measured.x` are two signals of one run."""
    title = bundle.name.rpartition(".")[2]
    whole = bundle.is_matrix or bundle.has_own_time or "reference" in map(_role, bundle.signals)
    if whole or role_of(title) in (None, "time", "other"):
        return bundle
    signals = [
        signal if _role(signal) == "time" else replace(signal, heading=f"{title}.{signal.heading}")
        for signal in bundle.signals
    ]
    return replace(bundle, signals=signals)


def _fits(run: _Bundle, bundle: _Bundle) -> bool:
    return run.rows == bundle.rows or (run.has_own_time and bundle.has_own_time)


def _distinct_names(runs: list[_Bundle]) -> list[str]:
    """A run that has no struct of its own is called by its first variable."""
    counts = Counter(run.name for run in runs)
    return [
        run.name
        if run.name and counts[run.name] == 1
        else f"{run.name}.{run.signals[0].heading}".lstrip(".")
        for run in runs
    ]
