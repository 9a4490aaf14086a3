"""A segment of cycles, recorded as a run. However it ends, the coil is off and the record whole."""

import math
import platform
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Unpack, cast

import numpy as np

from controller.config.model import Config
from controller.kernel.rows import Rows, Sink
from controller.metrics.timing import TimingMeter
from controller.runs.folder import INFO_FILE, SAMPLES_FILE, check_folder, claim_folder, write_info
from controller.runs.info import FORMAT, RunInfo
from controller.runs.run import Run
from controller.runs.samples import SampleFile, SampleList, map_samples
from controller.runtime.driver_checks import feedback_notes
from controller.runtime.outcome import Outcome
from controller.runtime.recorder import Thinned
from controller.runtime.sensors import row_of, sensor_entries, sensor_notes
from controller.runtime.session import HaltedError, SegmentEndedError, Session
from controller.runtime.trips import Trip
from controller.support.errors import Interrupted, RefusedError, SaveError, TripError
from controller.support.output import Place, keeping_result, saving
from controller.support.signals import SignalGuard

_MOST_ROWS_IN_MEMORY = 50_000_000


def check_room(out: Path | None, save: bool, config: Config, planned_s: float) -> None:
    """Call this before the devices are opened, so that a refusal comes at once."""
    rows = planned_s * config.loop.rate
    if save:
        check_folder(out, rows * row_of(config).itemsize)
    elif rows > _MOST_ROWS_IN_MEMORY:
        raise RefusedError(f"{rows:,.0f} rows are too many to keep in memory", "save the run")


def describe_run(session: Session, kind: str) -> RunInfo:
    """`run.json` as it stands until the run ends, which is what a killed run leaves."""
    rig = asdict(session.rig)
    return {
        "format": FORMAT,
        "kind": kind,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "clock": session.clock,
        "stop_reason": "interrupted",
        "gains": session.design.gains,
        "design": session.design.to_dict(),
        "notes": session.notes,
        "config": session.config.model_dump(mode="json"),
        "granted": rig.pop("granted"),
        "rig": rig,
        "sensors": sensor_entries(session.config),
        "versions": versions(),
    }


def ending_of(outcome: Outcome) -> RunInfo:
    return cast(RunInfo, outcome.to_dict())


@contextmanager
def recording(
    session: Session,
    kind: str,
    *,
    out: Path | None = None,
    save: bool = True,
    planned_s: float = 0.0,
    sinks: Sequence[Sink] = (),
    powered: bool = True,
    keep_samples: bool = True,
    every: int = 1,
    finish: Callable[[], Outcome] | None = None,
) -> Iterator[Run]:
    """Cycle while the body calls `session.perform`. A trip or a signal ends the body early.

    A session that cycles already goes on doing so, unless the body fails; `finish` then ends it.
    Afterwards, judge the run and `amend` it while `concluding`. It keeps one row in `every`.
    """
    run = Run(describe_run(session, kind))
    rate_hz, row = session.config.loop.rate, row_of(session.config)
    planned_s *= keep_samples / every
    if every > 1:
        run.info["record_every"] = every
    check_room(out, save, session.config, planned_s)
    with session.signals.deferred(), ExitStack() as stack:
        expected_rows, is_lent = round(1.1 * planned_s * rate_hz) + 1, session.active
        store: SampleFile | SampleList | None = None
        if save:
            stack.callback((store := _open_folder(run, out, row)).close)
        elif is_lent or session.clock != "virtual" or not keep_samples or every > 1:
            store = SampleList(expected_rows, row)
        sinks = [Thinned(store, every), *sinks] if store and keep_samples else sinks
        part = _Part(session, sinks, finish or session.finish) if is_lent else None
        if not part:
            session.begin(sinks, powered=powered, keep_rows=0 if store else expected_rows)
        reason = "completed"
        try:
            yield run
        except (SegmentEndedError, HaltedError):
            reason = "stopped"
        except BaseException:
            reason = "error"
            raise
        finally:
            ending = ending_of(part.end(reason) if part else (finish or session.finish)())
            if reason == "error":
                ending["stop_reason"] = reason
            run.info["notes"] += feedback_notes(ending["timing"])
            amend(run, **ending)
            if isinstance(store, SampleFile):
                _take_samples(run, store)
            else:
                run.samples = store.rows if store else session.kept_rows
            if notes := sensor_notes(run):
                amend(run, notes=run.info["notes"] + notes)


class _Part:
    """A part of a segment that is under way."""

    def __init__(
        self, session: Session, sinks: Sequence[Sink], finish: Callable[[], Outcome]
    ) -> None:
        self._session, self._finish, self._attached = session, finish, ExitStack()
        self._timing, self._rows = TimingMeter(), 0
        self._sinks, session.measured_until_s = [self._timing, *sinks], math.inf
        self._attached.enter_context(session.attached([self]))
        now = session.now
        self._before = now.missed, now.rows_lost, now.rejected_samples

    def add(self, rows: Rows) -> None:
        """Without the test pulses that verify the run."""
        if rows["time_s"][-1] > self._session.measured_until_s:
            rows = rows[rows["time_s"] <= self._session.measured_until_s]
        self._rows += len(rows)
        for sink in self._sinks if len(rows) else ():
            sink.add(rows)

    def end(self, reason: str) -> Outcome:
        session, now = self._session, self._session.now
        counts = now.missed, now.rows_lost, now.rejected_samples
        missed, lost, rejected = (a - b for a, b in zip(counts, self._before, strict=True))
        share, outcome = now.fresh_share, Outcome(reason, None, None, None, {}, 0, 0, {})
        with self._attached:
            if reason == "error" or session.ended or now.is_ending:
                outcome = self._finish()
        timing = self._timing.summary(session.config.loop.period_ns, self._rows, missed, share)
        return replace(outcome, timing=timing, rows_lost=lost, rejected_samples=rejected)


def amend(run: Run, **entries: Unpack[RunInfo]) -> None:
    """Add to `run.json`. If the disk refuses, the run says so and keeps them in memory."""
    run.info.update(entries)
    if run.folder:
        with keeping_result(run.info["notes"]):
            write_info(run._info_file or Place(run.folder / INFO_FILE, replacing=True), run.info)


@contextmanager
def concluding(run: Run) -> Iterator[None]:
    """Ends with `raise_if_failed`. A signal may cut the body short, but never hides a trip."""
    try:
        with SignalGuard(lambda: None).installed():
            yield
    except Interrupted:
        if not run.info.get("trip"):
            raise
    raise_if_failed(run)


def raise_if_failed(run: Run) -> None:
    """Raise TripError or Interrupted, carrying the run, so that no script goes on unawares."""
    error: TripError | Interrupted
    if stored := run.info.get("trip"):
        error = Trip(**stored).error()
    elif name := run.info.get("signal"):
        error = Interrupted(signal.Signals[name])
    elif run.stop_reason == "stopped":
        raise RefusedError("the axis was stopped before the run was done", "run it again")
    else:
        return
    error.run = run
    raise error


def _open_folder(run: Run, out: Path | None, row: np.dtype[np.void]) -> SampleFile:
    """Once it holds these two files, the folder needs no claim."""
    with claim_folder(out, run.info["kind"]) as folder, saving(folder / SAMPLES_FILE):
        samples, info_file = SampleFile(folder / SAMPLES_FILE, row), Place(folder / INFO_FILE)
        try:
            write_info(info_file, run.info)
        except SaveError:
            samples.discard()
            raise
    run.folder, run._info_file = folder, info_file
    return samples


def _take_samples(run: Run, file: SampleFile) -> None:
    with keeping_result(run.info["notes"]), saving(file.path):
        if not file.is_in_place:  # What lies there now is another's, and must not be judged.
            raise FileExistsError
        run.samples = map_samples(file.path)
        if file.failure and not run.info["trip"]:
            raise file.failure


@cache
def versions() -> dict[str, str]:
    return {
        "settle": version("settle-rt"),
        "python": platform.python_version(),
        "numpy": version("numpy"),
        "numba": version("numba"),
        "kernel": platform.release(),
    }
