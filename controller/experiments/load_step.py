"""Push the slider through its own coil, and measure how the loop rejects the push."""

import os
from dataclasses import asdict

from controller.axis.disturbances import disturbance_notes
from controller.axis.steps import watch_duration_s, watch_time_s
from controller.design.designer import Design
from controller.design.response import load_response
from controller.experiments.limits import limit
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.metrics.recovery import Recovery, find_load_changes, judge_recovery
from controller.plots.load import plot_load_step
from controller.runs.run import Run
from controller.runtime.preflight import check_inside_travel
from controller.runtime.program import Instruction
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, RefusedError
from hal.units import format_quantity

DEFAULT_FORCE_N = 0.1
_LEAST_PUSH_V = 1e-12
# The loop answers a push with up to a third more than the push itself.
_MOST_OUTPUT_SHARE = 0.7
# The prediction is only as good as the config's mass and force constant.
_TRAVEL_RESERVE = 2.0


def load_step(
    config: Rig = None,
    *,
    force: Quantity = DEFAULT_FORCE_N,
    duration: Quantity | None = None,
    band: Quantity | None = None,
    max_deviation: Quantity | None = None,
    max_recovery_time: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Hold, add `force` to the law's output for `duration`, then release it for as long.

    `run.info["load_step"]` holds the peak deviation, the time to get back within `band` (by
    default the spec's criterion, of the peak) and `passed`. The rest is as for `step`.
    """
    rig, config = config, config_of(config)
    force_n = quantity("force", force, "force")
    band_m = limit("band", band, "length")
    if force_n == 0 or band_m == 0:
        raise InputError(f"{'band' if force_n else 'force'} is zero", "leave it out, or raise it")
    limits = {
        "max_deviation_m": limit("max_deviation", max_deviation, "length"),
        "max_recovery_time_s": limit("max_recovery_time", max_recovery_time, "time"),
    }
    duration_s = watch_duration_s(duration, config)
    push_v = force_n / (config.plant.amplifier_gain * config.plant.force_constant)
    if abs(push_v) < _LEAST_PUSH_V:
        raise InputError(
            f"force = {force_n:g} N is too small for any DAC to give",
            "push harder (a bare number is in newtons)",
        )

    procedure = Procedure("load-step", rig, clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, 2 * (duration_s or 0.0)) as axis:
        deviation_m = abs(push_v) * _deviation_per_volt(axis.session.design)
        _check_push(procedure, force_n, push_v, deviation_m)
        watch_s = duration_s or watch_time_s(axis.session) + axis.session.design.adapting_s
        plan = (
            f"push with {format_quantity(force_n, 'N')} ({format_quantity(push_v, 'V', 3)}) for "
            f"{format_quantity(watch_s, 's', 3)}, which should move the slider by "
            f"{format_quantity(deviation_m, 'm', 2)}, release, brake and switch off"
        )
        with procedure.powered(plan, 2 * watch_s) as run:
            amend(run, force_n=force_n, band_m=band_m, limits=limits)
            hold = axis.wait_until_still(deviation_m)
            for offset_v in (push_v, 0.0):
                axis.inject(offset_v)
                axis.watch(watch_s)
            procedure.verify(2 * watch_s)
    return procedure.conclude(lambda: _judge(procedure, hold, band_m))


def _deviation_per_volt(design: Design) -> float:
    if design.linear.system:
        return float(abs(load_response(design.model, design.linear).position).max())
    # A push enters where the integral does, so its response is the step's speed over Ki.
    kp, ki, *_ = design.linear
    return design.response.peak_speed / ki if ki else 2 / kp


def _check_push(procedure: Procedure, force_n: float, push_v: float, deviation_m: float) -> None:
    session = procedure.axis.session
    low_v, high_v = session.rig.output_range_v
    most_v = _MOST_OUTPUT_SHARE * min(-low_v, high_v)
    force = format_quantity(force_n, "N")
    if abs(push_v) > most_v:
        raise RefusedError(
            f"force = {force} takes {abs(push_v):.3g} V, which leaves the loop too little of "
            f"limits.output ({low_v:.3g} to {high_v:.3g} V) to answer with",
            f"push with less than {format_quantity(force_n * most_v / push_v, 'N', 3)}",
        )
    procedure.axis.check_target(procedure.start_m)
    for sign in (1, -1):  # The release goes the other way.
        reach_m = procedure.start_m + sign * _TRAVEL_RESERVE * deviation_m
        try:
            check_inside_travel(f"twice the deviation for {force}", reach_m, session.config)
        except RefusedError as error:
            raise RefusedError(error.reason, "push less hard, or centre the slider") from None


def _judge(procedure: Procedure, hold: Instruction, band_m: float | None) -> None:
    run, session = procedure.run, procedure.axis.session
    criterion_percent, notes = session.design.spec.criterion, run.info["notes"]
    notes += disturbance_notes(run, session, [hold])
    changes = find_load_changes(run.samples)
    judged = [
        judge_recovery(run.samples, change, criterion_percent, band_m, count_m=run.count_m)
        for change in changes
    ]
    if not judged:
        return
    if judged[0].band_m < 4 * session.rig.noise_m:
        notes.append("noise fills the band: push harder, or set --band")
    predicted = judge_recovery(run.samples, changes[0], criterion_percent, band_m, "expected_m")
    has_tones = bool(session.design.linear.tones)  # The reference model runs without them.
    missed = [
        f"{name}: {miss}"
        for name, recovery in zip(("push", "release"), judged, strict=False)
        for miss in _misses(recovery, **run.info["limits"])
    ]
    result = {
        "passed": run.stop_reason == "completed" and not missed,
        "missed": missed,
        **asdict(judged[0]),
        "predicted_peak_deviation_m": predicted.peak_deviation_m,
        "predicted_recovery_time_s": None if has_tones else predicted.recovery_time_s,
        "release": asdict(judged[1]) if len(judged) > 1 else None,
    }
    amend(run, load_step=result)
    procedure.add_plot(lambda path: plot_load_step(run, judged, path))


def _misses(
    recovery: Recovery, max_deviation_m: float | None, max_recovery_time_s: float | None
) -> list[str]:
    misses = [f"not recovered: {why}" for why in [recovery.not_recovered_reason] if why]
    for name, value, most, unit in (
        ("deviation", abs(recovery.peak_deviation_m), max_deviation_m, "m"),
        ("recovery time", recovery.recovery_time_s, max_recovery_time_s, "s"),
    ):
        if value is not None and most is not None and value > most:
            found, allowed = (format_quantity(number, unit, 5) for number in (value, most))
            misses.append(f"{name} {found} is above {allowed}")
    return misses
