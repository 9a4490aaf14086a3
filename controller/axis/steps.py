"""A step test: its size, its instructions and its verdict."""

import math
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

from controller.axis.axis import Axis
from controller.axis.prediction import predicted_time_s, prediction_notes
from controller.config.model import Config
from controller.kernel.planning import DWELL_AFTER_MOVE
from controller.metrics.steps import Step, judge_step
from controller.runs.info import RunInfo
from controller.runs.run import Run
from controller.runtime.preflight import check_duration
from controller.runtime.program import Instruction, Pace
from controller.runtime.session import Session
from controller.support.arguments import Quantity, plain, quantity, window_m
from controller.support.errors import InputError
from hal.units import format_quantity

_SETTLING_TIMES_RECORDED = 5
_LEAST_PACE = 1e-9  # in m/s or m/s²


class StepTest(NamedTuple):
    hold: Instruction
    move: Instruction


def step_size_m(size: Quantity, config: Config, name: str = "size") -> float:
    size_m = quantity(name, size, "length")
    if abs(size_m) < config.encoder.resolution:
        count = format_quantity(config.encoder.resolution, "m")
        raise InputError(f"{name} = {size!r} is less than one count", f"step by {count} or more")
    return size_m


def pace_of(speed: Quantity | None, acceleration: Quantity | None) -> Pace:
    most = []
    for name, given in (("speed", speed), ("acceleration", acceleration)):
        most.append(math.inf if given is None else quantity(name, given, name))
        if not most[-1] >= _LEAST_PACE:
            raise InputError(
                f"{name} = {plain(given)!r} is out of range",
                f"give its size, {_LEAST_PACE:g} or more",
            )
    return Pace(*most)


def window_of_m(window: Quantity | None, config: Config) -> float | None:
    half_width_m, least_m = window_m(window), 2 * config.encoder.resolution
    if half_width_m is not None and half_width_m < least_m * (1 - 1e-9):
        raise InputError(
            f"window = {window!r} is under two counts of encoder.resolution = "
            f"{format_quantity(config.encoder.resolution, 'm')}",
            f"use a window of {format_quantity(least_m, 'm')} or more, or a finer encoder",
        )
    return half_width_m


def watch_duration_s(duration: Quantity | None, config: Config) -> float | None:
    if duration is None:
        return None
    duration_s = quantity("duration", duration, "time")
    check_duration(duration_s, config)
    return duration_s


def watch_time_s(session: Session) -> float:
    """Long enough to see that the response stays settled."""
    design = session.design
    return max(_SETTLING_TIMES_RECORDED * design.spec.settling_time, 3 * design.response_time_s)


def step_time_s(axis: Axis, from_m: float, size_m: float, *, raw: bool = False) -> float:
    """For which a step is watched, unless a duration is given."""
    ramp_s = axis.plan(from_m, size_m).duration_s
    # A raw step that saturates takes longer than its ramp would have.
    return (4 if raw else 1 + DWELL_AFTER_MOVE) * ramp_s + watch_time_s(axis.session)


def queue_step(
    axis: Axis,
    from_m: float,
    size_m: float,
    duration_s: float | None = None,
    *,
    raw: bool = False,
    profile: bool = False,
    band_m: float | None = None,
) -> StepTest:
    """The hold, the move, and the time to watch it."""
    watch_s = step_time_s(axis, from_m, size_m, raw=True) if raw else watch_time_s(axis.session)
    if profile:
        axis.test_polarity()
    hold = axis.wait_until_still(size_m, band_m)
    test = StepTest(hold, axis.step(size_m, raw=raw, profile=profile))
    axis.watch(duration_s or watch_s, after_move=not duration_s)
    return test


def step_entries(run: Run, found: Step | None, move: Instruction) -> RunInfo:
    """The measured step, beside what the design predicts for it as it was made, raw or ramped."""
    design = run.info["design"]
    criterion, predicted_s = design["criterion_percent"], design["predicted_settling_time_s"]
    if found:
        predicted_s = predicted_time_s(run, found, move.ramp_s > 0)
    band_m, metrics = run.info.get("window_m"), None
    if found:
        judge = partial(judge_step, window_m=band_m, count_m=run.count_m)
        metrics = asdict(judge(run.samples, found, criterion, filter_s=run.info.get("filter_s")))
    return {"metrics": metrics, "predicted_settling_time_s": predicted_s, "ramp_s": move.ramp_s}


def step_against_prediction(
    run: Run, axis: Axis, found: Step | None, move: Instruction
) -> list[str]:
    """Of a run that has its `step_entries`."""
    if not (found and run.metrics):
        return []
    needed_ramp_s = axis.plan(found.from_m, found.to_m - found.from_m).duration_s
    steps = [(found, run.metrics, run.info["predicted_settling_time_s"])]
    return prediction_notes(run, axis.session, steps, clipped=needed_ramp_s > 0 and not move.ramp_s)
