"""Parts of a live axis's history as ordinary runs, in memory and on disk."""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from controller.axis.axis import Axis
from controller.axis.disturbances import disturbance_notes
from controller.axis.steps import StepTest, step_against_prediction, step_entries
from controller.config.load import Source
from controller.config.save import edited_bytes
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
from controller.runtime.recording import describe_run, ending_of
from controller.runtime.sensors import sensor_notes
from controller.runtime.session import Session
from controller.support.chunks import chunks
from controller.support.output import Place, saving

CONFIG_FILE = "config.yaml"
_STEPS_KEPT = 8


@dataclass(frozen=True)
class Capture:
    """The history of a live axis at one moment, with all that describes those samples."""

    run: Run
    steps: tuple[Run, ...]
    source: Source

    @property
    def samples(self) -> Rows:
        return self.run.samples


def run_of(session: Session, kind: str, rows: Rows, outcome: Outcome | None = None) -> Run:
    """Without an `outcome`, the loop ran on after the last row."""
    period_ns, timing, missed = session.config.loop.period_ns, TimingMeter(), 0
    for chunk in chunks(rows):
        timing.add(chunk)
        missed += int((chunk["late_ns"] // period_ns).sum())
    info = describe_run(session, kind)
    info |= {"stop_reason": "completed", "trip": None, "signal": None, "braking": None}
    info["rows_lost"] = session.now.rows_lost
    info["rejected_samples"] = session.now.rejected_samples
    if outcome:
        info |= ending_of(outcome)
    info["timing"] = cast(
        Timing, timing.summary(period_ns, len(rows), missed, session.now.fresh_share)
    )
    info["notes"] += feedback_notes(info["timing"])
    run = Run(info, rows)
    info["notes"] += sensor_notes(run)
    return run


def judge(run: Run, axis: Axis, test: StepTest) -> None:
    hold, move = test
    notes, found = run.info["notes"], next(find_steps(run.samples), None)
    if found and move.ramp_s:
        notes.append("a raw step would have saturated the coil or been too fast, so it was ramped")
    notes += disturbance_notes(run, axis.session, [hold])
    run.info |= step_entries(run, found, move)
    notes += step_against_prediction(run, axis, found, move)


def keeping(steps: tuple[Run, ...], new: Run, most_rows: int) -> tuple[Run, ...]:
    """The newest steps, with `new` numbered and added."""
    new.info["number"] = steps[-1].info["number"] + 1 if steps else 1
    steps = (*steps, new)[-_STEPS_KEPT:]
    while sum(len(step.samples) for step in steps) > most_rows:
        steps = steps[1:]
    return steps


def save(out: Path | None, capture: Capture) -> Run:
    """As a run folder, with the YAML, and a run folder inside it for each step."""
    whole, steps = capture.run, capture.steps
    needed_bytes = sum(run.samples.nbytes for run in (whole, *steps))
    with claim_folder(out, whole.info["kind"], needed_bytes) as folder, ExitStack() as undo:
        _write(whole, folder, undo)  # First, so that a kill leaves a folder that opens.
        Place(folder / CONFIG_FILE).write(edited_bytes(capture.source))
        undo.callback((folder / CONFIG_FILE).unlink, missing_ok=True)
        for run in steps:
            with saving(inner := folder / f"step-{run.info['number']}"):
                inner.mkdir()
            undo.callback(remove_if_empty, inner)
            _write(run, inner, undo)
        undo.pop_all()
    return load_run(folder)


def _write(run: Run, folder: Path, undo: ExitStack) -> None:
    """Until all of the samples are there, `run.json` calls the run interrupted."""
    info_file = Place(folder / INFO_FILE)
    with (
        saving(path := folder / SAMPLES_FILE),
        closing(SampleFile(path, run.samples.dtype)) as samples,
    ):
        undo.callback(path.unlink, missing_ok=True)
        write_info(info_file, {**run.info, "stop_reason": "interrupted"})
        undo.callback((folder / INFO_FILE).unlink, missing_ok=True)
        samples.add(run.samples)
    write_info(info_file, run.info)
