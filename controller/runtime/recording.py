"""A stretch of cycles, recorded as a run. However it ends, the coil is off and the record whole."""

import platform
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Unpack, cast

from controller.kernel.rows import ROW, Sink
from controller.runs.folder import INFO_FILE, SAMPLES_FILE, check_folder, claim_folder, write_info
from controller.runs.info import FORMAT, RunInfo
from controller.runs.run import Run
from controller.runs.samples import SampleFile, SampleList, map_samples
from controller.runtime.driver_checks import feedback_notes
from controller.runtime.outcome import Outcome
from controller.runtime.session import Session, StretchEndedError
from controller.runtime.trips import Trip
from controller.support.errors import Interrupted, RefusedError, SaveError, TripError
from controller.support.output import Place, keeping_result, saving
from controller.support.signals import SignalGuard

_MOST_ROWS_IN_MEMORY = 50_000_000


def check_room(out: Path | None, save: bool, rate_hz: float, planned_s: float) -> None:
    """Call this before the devices are opened, so that a refusal comes at once."""
    rows = planned_s * rate_hz
    if save:
        check_folder(out, rows * ROW.itemsize)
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
) -> Iterator[Run]:
    """Cycle while the body calls `session.perform`. A trip or a signal ends the body early.

    Afterwards, judge the run and `amend` it while `concluding`.
    """
    run = Run(describe_run(session, kind))
    rate_hz = session.config.loop.rate
    planned_s *= keep_samples
    check_room(out, save, rate_hz, planned_s)
    with session.signals.deferred(), ExitStack() as stack:
        store: SampleFile | SampleList
        if save:
            stack.callback((store := _open_folder(run, out)).close)
        else:
            store = SampleList(round(1.1 * planned_s * rate_hz))
        session.begin([store, *sinks] if keep_samples else sinks, powered=powered)
        failure: RunInfo = {}
        try:
            yield run
        except StretchEndedError:
            pass
        except BaseException:
            failure["stop_reason"] = "error"
            raise
        finally:
            ending = ending_of(session.finish())
            run.info["notes"] += feedback_notes(ending["timing"])
            amend(run, **ending | failure)
            if isinstance(store, SampleList):
                run.samples = store.rows
            else:
                _take_samples(run, store)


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
    else:
        return
    error.run = run
    raise error


def _open_folder(run: Run, out: Path | None) -> SampleFile:
    """Once it holds these two files, the folder needs no claim."""
    with claim_folder(out, run.info["kind"]) as folder, saving(folder / SAMPLES_FILE):
        samples, info_file = SampleFile(folder / SAMPLES_FILE), Place(folder / INFO_FILE)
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
