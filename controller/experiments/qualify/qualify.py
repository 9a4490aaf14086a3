"""The command: every measurement in turn, then the verdict and the report."""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module

from controller.axis.disturbances import disturbance_notes
from controller.axis.homing.routine import homing_time_s
from controller.axis.steps import window_of_m
from controller.config.model import Config
from controller.experiments.limits import limit
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.experiments.qualify.bench import Bench, Gauge, SensorError
from controller.experiments.qualify.findings import (
    ENTRIES,
    POSITIONING,
    Part,
    duration,
    length,
    result_of,
)
from controller.experiments.qualify.plan import LEAST_WINDOWS, Plan, round_down
from controller.experiments.qualify.positioning import measure_positioning
from controller.experiments.qualify.report import report_html
from controller.experiments.qualify.rest import measure_rest
from controller.experiments.qualify.scans import following_of, measure_cyclic_error, measure_ripple
from controller.experiments.qualify.settling import measure_moves, measure_steps
from controller.experiments.qualify.staircase import measure_least_step
from controller.runs.folder import REPORT_FILE
from controller.runs.run import Run
from controller.runtime import program
from controller.runtime.preflight import check_duration
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity
from controller.support.errors import InputError
from controller.support.output import Place, keeping_result
from hal.errors import suggest

_RECORDED_ROWS = 1 << 18  # about 20 MB
_ADD_ONE = "add a sensor of length under `sensors`, as in docs/sensors.md"


def qualify(
    config: Rig = None,
    *,
    against: str | None = None,
    window: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
    **limits: Quantity | None,
) -> Run:
    """Measure what a stage's data sheet states, over its whole travel, and write `report.html`.

    `against` names the second sensor, by default the config's only one of length. Moves settle into
    ±`window`. `limits` are such as `max_accuracy="1 um"`. `run.info["qualify"]` holds the figures
    and `passed`, however it ends. The rest is as for `step`.
    """
    rig, config = config, config_of(config)
    against = _sensor_name(config, against)
    most, window_m = _limits(limits, against), window_of_m(window, config)
    parts: list[Part] = []

    procedure = Procedure("qualify", rig, clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, meanwhile=_load_libraries) as axis:
        plan, start_m = Plan.of(axis), procedure.start_m
        if window_m and window_m * LEAST_WINDOWS > plan.span_m:
            raise InputError(
                f"window = {window!r} is too wide for moves within {length(plan.span_m)}",
                f"use up to {length(round_down(plan.span_m / LEAST_WINDOWS))}, or leave it out",
            )
        following_of(axis, plan, plan.low_m, plan.high_m, plan.speed_m_s)
        check_duration(planned_s := plan.duration_s(axis, bool(against)), config)
        every = math.ceil((planned_s + homing_time_s(config)) * config.loop.rate / _RECORDED_ROWS)
        reach_m = plan.low_m, plan.high_m
        low, high = (length(end_m + procedure.shift_m) for end_m in reach_m)
        told = (
            f"scan, step and move from {low} to {high} for about {duration(planned_s)}, at times "
            "at nearly full force, brake and switch off"
        )
        with procedure.powered(told, planned_s, reach_m=reach_m, every=every) as run:
            axis.test_polarity()
            axis.wait(3 * plan.pause_s)
            axis.complete()
            plan = Plan.of(axis, plan)
            home_m = plan.middle_m if start is None else plan.nearest_m(start_m)
            bench = Bench(axis, plan, home_m, _gauge(config, against))
            _measure(bench, window_m, parts.append)
            bench.go(min(max(start_m, config.limits.travel[0]), config.limits.travel[1]))
            bench.come_to_rest()
            procedure.verify()
    run.info["notes"] += [note for part in parts for note in part.notes]
    run.info["notes"] += disturbance_notes(run, axis.session, [])
    amend(run, qualify=result_of(parts, most, against, _fault(run)))
    return procedure.conclude(lambda: _write_report(procedure, parts), always=True)


def _measure(bench: Bench, window_m: float | None, keep: Callable[[Part], None]) -> None:
    """The gentle ones come first, and each uses what those before it have found."""
    measurements: list[Callable[[Bench], Part]] = [
        measure_ripple,
        measure_rest,
        measure_cyclic_error,
        measure_least_step,
        measure_steps,
        partial(measure_moves, window_m=window_m),
        measure_positioning,
    ]
    for measure in measurements:
        try:
            part = measure(bench)
        except SensorError as error:
            bench.drop_sensor(error)
            part = measure(bench)
        # A count that froze would pass for a perfect stage.
        bench.axis.perform(program.test_feedback())
        keep(part)


def _sensor_name(config: Config, against: str | None) -> str | None:
    names = [name for name, sensor in config.sensors.items() if sensor.is_length]
    if against is None and len(names) > 1:
        raise InputError(
            f"the config has {len(names)} sensors of length",
            f"choose one with --against: {', '.join(names)}",
        )
    if against is None or against in names:
        return against or next(iter(names), None)
    is_other = isinstance(against, str) and against in config.sensors
    problem = "measures no length" if is_other else "is not among the config's `sensors`"
    raise InputError(
        f"against = {against!r} {problem}", suggest(str(against), names) if names else _ADD_ONE
    )


def _gauge(config: Config, name: str | None) -> Gauge | None:
    if name is None:
        return None
    sensor = config.sensors[name]
    return Gauge(f"the sensor {name}", sensor.column(name), sensor.options.resolution)


def _limits(given: Mapping[str, Quantity | None], against: str | None) -> dict[str, float]:
    """By the key of each figure."""
    keys, limits = {entry.limit: key for key, entry in ENTRIES.items() if entry.limit}, {}
    for name, value in given.items():
        if name not in keys:
            raise InputError(f"qualify takes no {name}", suggest(name, keys))
        if (most := limit(name, value, ENTRIES[key := keys[name]].kind)) is not None:
            limits[key] = most
            if not against and key in (*POSITIONING, "drift_m_s"):
                raise InputError(
                    f"{name} = {value!r} could never pass, since the encoder cannot judge itself",
                    f"leave it out, or {_ADD_ONE}",
                )
    return limits


def _load_libraries() -> None:
    for module in ("scipy.signal", "scipy.special"):
        import_module(module)


def _fault(run: Run) -> str | None:
    if run.stop_reason != "completed":
        return f"it did not complete ({run.stop_reason})"
    return (
        "rows were lost, so a figure may have missed something" if run.info["rows_lost"] else None
    )


def _write_report(procedure: Procedure, parts: list[Part]) -> None:
    if folder := (run := procedure.run).folder:
        (procedure.progress or procedure.axis.session.progress)("writing the report", None)
        with keeping_result(run.info["notes"]):
            Place(folder / REPORT_FILE).write(report_html(run, parts, plot=procedure.plot))
