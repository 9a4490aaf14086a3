"""Parts of a live axis's history as ordinary runs, in memory and on disk."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import cast

from controller.config.load import Source
from controller.config.save import edited_bytes
from controller.experiments.disturbances import disturbance_notes
from controller.experiments.step import step_against_prediction, step_entries
from controller.kernel.rows import Rows
from controller.metrics.steps import find_steps
from controller.metrics.timing import TimingMeter
from controller.runs.folder import (
    INFO_FILE,
    SAMPLES_FILE,
    claim_folder,
    remove_if_empty,
    write_info,
)
from controller.runs.info import Timing
from controller.runs.run import Run, load_run
from controller.runs.samples import SampleFile
from controller.runtime.driver_checks import feedback_notes
from controller.runtime.outcome import Outcome
from controller.runtime.program import Instruction
from controller.runtime.recording import describe_run, ending_of
from controller.runtime.session import Session
from controller.support.chunks import chunks
from controller.support.output import Place, saving

CONFIG_FILE = "config.yaml"
_STEPS_KEPT = 8


def run_of(session: Session, kind: str, rows: Rows, outcome: Outcome | None = None) -> Run:
    """Without an `outcome`, the loop ran on after the last row."""
    period_ns, timing, missed = session.config.loop.period_ns, TimingMeter(), 0
    for chunk in chunks(rows):
        timing.add(chunk)
        missed += int((chunk["late_ns"] // period_ns).sum())
    info = describe_run(session, kind)
    info |= {"stop_reason": "completed", "trip": None, "signal": None, "braking": None}
    info["rows_lost"] = int(session.block.loop.rows_lost)
    info["rejected_samples"] = int(session.block.loop.feedback.rejected)
    if outcome:
        info |= ending_of(outcome)
    info["timing"] = cast(Timing, timing.summary(period_ns, len(rows), missed, session.fresh_share))
    info["notes"] += feedback_notes(info["timing"])
    return Run(info, rows)


def judge(run: Run, session: Session, hold: Instruction, move: Instruction) -> None:
    notes, found = run.info["notes"], next(find_steps(run.samples), None)
    if found and move.ramp_s:
        notes.append("a raw step would have saturated the coil or been too fast, so it was ramped")
    notes += disturbance_notes(run, session, [hold])
    run.info |= step_entries(run, found, move)
    notes += step_against_prediction(run, session, found, move)


def keeping(steps: tuple[Run, ...], new: Run, most_rows: int) -> tuple[Run, ...]:
    """The newest steps, with `new` numbered and added."""
    new.info["number"] = steps[-1].info["number"] + 1 if steps else 1
    steps = (*steps, new)[-_STEPS_KEPT:]
    while sum(len(step.samples) for step in steps) > most_rows:
        steps = steps[1:]
    return steps


def save(out: Path | None, whole: Run, steps: Sequence[Run], source: Source) -> Run:
    """`whole` as a run folder, with the YAML, and a run folder inside it for each step."""
    needed_bytes = sum(run.samples.nbytes for run in (whole, *steps))
    with claim_folder(out, whole.info["kind"], needed_bytes) as folder, ExitStack() as undo:
        for run in steps:
            with saving(inner := folder / f"step-{run.info['number']}"):
                inner.mkdir()
            undo.callback(remove_if_empty, inner)
            _write(run, inner, undo)
        Place(folder / CONFIG_FILE).write(edited_bytes(source))
        undo.callback((folder / CONFIG_FILE).unlink, missing_ok=True)
        _write(whole, folder, undo)  # Last, since its `run.json` makes the folder a run.
        undo.pop_all()
    return load_run(folder)


def _write(run: Run, folder: Path, undo: ExitStack) -> None:
    with saving(path := folder / SAMPLES_FILE), closing(SampleFile(path)) as samples:
        undo.callback(path.unlink, missing_ok=True)
        samples.add(run.samples)
    write_info(Place(folder / INFO_FILE), run.info)
    undo.callback((folder / INFO_FILE).unlink, missing_ok=True)
