"""Hold still, and measure what shakes the slider."""

import os
from dataclasses import asdict

from controller.axis.disturbances import disturbance_notes
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.metrics.rest import LEAST_SAMPLES, errors_between, judge_rest
from controller.plots.hold import plot_hold
from controller.runs.run import Run
from controller.runtime.preflight import check_duration
from controller.runtime.program import Instruction
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError
from hal.units import format_quantity

_DEFAULT_S = 4.0
_LEAD_RESPONSE_TIMES = 3  # for the last of the catch to die away


def hold(
    config: Rig = None,
    *,
    duration: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Hold the slider where it is for `duration`, by default 4 s.

    `run.info["hold"]` holds `rms_m`, `peak_to_peak_m` and the spectrum's largest `peaks`. The rest
    is as for `step`.
    """
    rig, config = config, config_of(config)
    least_s = 2 * LEAST_SAMPLES / config.loop.rate
    duration_s = max(_DEFAULT_S, least_s)
    if duration is not None:
        duration_s = quantity("duration", duration, "time")
    if duration_s < least_s:
        raise InputError(
            f"duration = {duration!r} is too short for a spectrum",
            f"hold for {2 * LEAST_SAMPLES} cycles or more, which take "
            f"{format_quantity(least_s, 's')}",
        )
    check_duration(duration_s, config)

    procedure = Procedure("hold", rig, clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, duration_s) as axis:
        axis.check_target(procedure.start_m)
        lead_s = _LEAD_RESPONSE_TIMES * axis.session.design.response_time_s
        lead_s += axis.session.design.adapting_s
        plan = f"hold for {format_quantity(duration_s, 's', 3)}, brake and switch off"
        with procedure.powered(plan, 2 * lead_s + duration_s):
            axis.test_polarity()
            axis.wait(lead_s)
            watch = axis.watch(duration_s)
            procedure.verify(lead_s + duration_s)
    return procedure.conclude(lambda: _judge(procedure, watch))


def _judge(procedure: Procedure, watch: Instruction) -> None:
    run, session = procedure.run, procedure.axis.session
    pieces = errors_between(run.samples, watch.started_s)
    # A count that froze would pass for a perfect hold, until the ending has proved otherwise.
    judged = run.stop_reason == "completed" and judge_rest(pieces, run.info["timing"]["rate_hz"])
    if not judged:
        return
    rest, spectrum = judged
    notes, count_m = run.info["notes"], session.config.encoder.resolution
    notes += disturbance_notes(run, session, [])
    if abs(rest.offset_m) > max(rest.rms_m, 2 * count_m):
        notes.append(
            f"the slider stood {format_quantity(rest.offset_m, 'm', 3)} from its target, which the "
            "rms leaves out: friction, or a load that keeps changing"
        )
    if rest.peak_to_peak_m < 2.5 * count_m:
        notes.append(
            f"the motion is about as fine as one count, {format_quantity(count_m, 'm')}, so these "
            "figures are the encoder's as much as the stage's"
        )
    amend(run, hold=asdict(rest))
    procedure.add_plot(lambda path: plot_hold(run, pieces, rest, spectrum, path))
