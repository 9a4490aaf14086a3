"""Following a path from a file, a sine or a scan, and learning it."""

import os
from collections.abc import Callable
from importlib import import_module

from controller.axis.axis import Axis
from controller.axis.disturbances import disturbance_notes
from controller.axis.following import Following, gentleness, repeats_of
from controller.axis.steps import pace_of, step_size_m, watch_duration_s
from controller.config.model import Config
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.paths import path as paths
from controller.paths.reading import PathLike, read_path
from controller.plots.follow import plot_following
from controller.runs.learned import save_learned
from controller.runs.run import Run
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity, plain, quantity
from controller.support.errors import InputError, RefusedError
from controller.support.output import keeping_result
from hal.units import format_quantity

_SINE_PERIODS = 5
_LEAST_CYCLES_IN_A_PERIOD = 10
_TIME_SCALES = 1e-6, 1e6


def follow(
    config: Rig = None,
    *,
    path: PathLike | None = None,
    column: str | int | None = None,
    time_scale: Quantity | None = None,
    sine: Quantity | None = None,
    frequency: Quantity | None = None,
    duration: Quantity | None = None,
    scan: Quantity | None = None,
    speed: Quantity | None = None,
    learn: int = 0,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Follow a `path`, a `sine` of that amplitude at `frequency`, or a `scan` that far at `speed`.

    `path` is a trace, the pair `(time_s, position_m)`, or a run that has learned one. With `learn`,
    it is repeated that many times more, each with a better force. `run.info["follow"]` holds
    `rms_error_m` and `peak_error_m` of the best trial, and `trials`. The rest is as for `step`.
    """
    rig, config = config, config_of(config)
    kinds = {
        "path": (path, {"column": column, "time_scale": time_scale}),
        "sine": (sine, {"frequency": frequency, "duration": duration}),
        "scan": (scan, {"speed": speed}),
    }
    if sum(given is not None for given, _ in kinds.values()) != 1:
        raise InputError("there must be one thing to follow", "give one of path, sine and scan")
    for kind, (given, options) in kinds.items():
        for name in (name for name in options if given is None and options[name] is not None):
            raise InputError(f"{name} goes only with {kind}", "leave it out")
    if path is not None:
        shape = read_path(path, plain(column), _time_scale(time_scale))
    elif sine is not None:
        shape = _sine(config, sine, frequency, duration)
    make = (lambda _axis, _at_m: shape) if scan is None else _scan(config, scan, speed)
    repeats = repeats_of(learn)

    procedure = Procedure("follow", rig, clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, meanwhile=_load_libraries) as axis:
        here_m = procedure.start_m
        following = Following.of(axis, make(axis, here_m), here_m, repeats)
        times = f" {repeats + 1} times" * (repeats > 0)
        plan = (
            f"follow {following.path.name}{times} in about "
            f"{format_quantity(following.planned_s, 's', 3)}, brake and switch off"
        )
        with procedure.powered(plan, following.planned_s, reach_m=following.reach_m):
            following.perform()
            procedure.verify()
    return procedure.conclude(lambda: _judge(procedure, following))


def _load_libraries() -> None:
    for module in ("scipy.interpolate", "scipy.ndimage", "scipy.signal"):
        import_module(module)


def _time_scale(time_scale: Quantity | None) -> float:
    scale = 1.0 if time_scale is None else quantity("time_scale", time_scale, "number")
    if not _TIME_SCALES[0] <= scale <= _TIME_SCALES[1]:
        raise InputError(
            f"time_scale = {plain(time_scale)!r} is out of range", "give 2 for twice as long"
        )
    return scale


def _sine(
    config: Config, sine: Quantity, frequency: Quantity | None, duration: Quantity | None
) -> paths.Path:
    if frequency is None:
        raise InputError("a sine needs its frequency", "add one, such as --frequency 5Hz")
    frequency_hz = quantity("frequency", frequency, "frequency")
    most_hz = config.loop.rate / _LEAST_CYCLES_IN_A_PERIOD
    if not 1e-5 <= frequency_hz <= most_hz:
        raise InputError(
            f"frequency = {plain(frequency)!r} is out of range",
            f"use up to a tenth of loop.rate, which is {format_quantity(most_hz, 'Hz')}",
        )
    duration_s = watch_duration_s(duration, config) or _SINE_PERIODS / frequency_hz
    amplitude_m, (low_m, high_m) = step_size_m(sine, config, "sine"), config.limits.travel
    if abs(amplitude_m) > high_m - low_m:
        raise RefusedError(
            f"sine = {plain(sine)!r} is more than the whole travel", "lower the amplitude"
        )
    return paths.sine(amplitude_m, frequency_hz, duration_s)


def _scan(
    config: Config, scan: Quantity, speed: Quantity | None
) -> Callable[[Axis, float], paths.Path]:
    if speed is None:
        raise InputError("a scan needs its speed", "add one, such as --speed 10mm/s")
    distance_m, pace = step_size_m(scan, config, "scan"), pace_of(speed, None)

    def make(axis: Axis, at_m: float) -> paths.Path:
        axis.check_target(at_m + distance_m, "the scan's end")
        axis.check_pace(pace)
        return paths.scan(distance_m, pace.speed_m_s, *gentleness(axis, at_m))

    return make


def _judge(procedure: Procedure, following: Following) -> None:
    run = procedure.run
    if run.stop_reason != "completed":  # A count that froze would pass for a still slider.
        return
    run.info["notes"] += disturbance_notes(run, procedure.axis.session, [])
    following.describe(run)
    with keeping_result(run.info["notes"]):
        save_learned(run)
    amend(run)
    procedure.add_plot(lambda path: plot_following(run, path))
