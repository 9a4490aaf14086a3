"""From an unknown rig to a config that meets its spec."""

import math
import os
from pathlib import Path

from controller.axis.axis import Axis
from controller.axis.live import LiveAxis
from controller.axis.steps import step_size_m
from controller.config.load import Source
from controller.config.save import claim_config, edited_bytes
from controller.experiments.commissioning.bounds import bounds_of
from controller.experiments.commissioning.figures import draw_tuning
from controller.experiments.commissioning.identify import (
    conclude,
    opened_softly,
)
from controller.experiments.commissioning.probe import Probe
from controller.experiments.commissioning.proposal import (
    OBSERVER,
    reachable_time_s,
    with_observer,
)
from controller.experiments.commissioning.quality import Flaw
from controller.experiments.commissioning.recorded.identify import source_of
from controller.experiments.commissioning.result import Identification
from controller.experiments.commissioning.tuner import MOST_ROUNDS, Tuner
from controller.experiments.commissioning.tuning import Tuning, blurring_m
from controller.experiments.procedure import Procedure, Rig
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError
from hal.units import format_quantity

TUNING_FILE = "tuning.png"
_USUAL_SIZE_M = 50e-6
_USUAL_AIM_PERCENT, _USUAL_TOLERANCE_PERCENT = 0.5, 2.0  # for the mean, and for each step


def tune(
    config: Rig | Source = None,
    output: str | os.PathLike[str] | None = None,
    *,
    size: Quantity | None = None,
    tolerance: Quantity | None = None,
    amplitude: Quantity | None = None,
    excursion: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Tuning:
    """Identify, design, and step by `size` until the settling time is within `tolerance` percent.

    Then write the config, with its comments, to `output`. If the measurement is poor or the spec
    is not met, `failure` says so and nothing is written. An open `LiveAxis` is left holding with
    the tuned gains. The other arguments are `identify`'s.
    """
    source = config if isinstance(config, Source) else source_of(config)
    rig, config = config if isinstance(config, LiveAxis) else None, source.validate()
    bounds = bounds_of(config, amplitude, excursion)
    size_m = None if size is None else step_size_m(size, config)
    aim_percent, tolerance_percent = _USUAL_AIM_PERCENT, _USUAL_TOLERANCE_PERCENT
    if tolerance is not None:
        aim_percent = tolerance_percent = quantity("tolerance", tolerance, "percentage")
    if not 1e-6 <= tolerance_percent <= 50:
        raise InputError(
            f"tolerance = {tolerance!r} is out of range", "use a percentage above 0, up to 50"
        )
    file = None if output is None else Path(output)
    if file:
        edited_bytes(source)  # Find out now, and not after the rig's time is spent.

    found = tuning = None
    procedure = Procedure("tune", rig, clock, out, save, plot, confirm, progress, start)
    with claim_config(source, file) as write, opened_softly(procedure, config) as axis:
        size_m = size_m or _suited_size_m(axis, procedure.start_m, aim_percent)
        axis.check_target(procedure.start_m + size_m)
        axis.track.wants_stroke = True
        probe = Probe(axis, config, bounds, procedure.start_m)
        plan = (
            f"{probe.plan()}; then step by {format_quantity(size_m, 'm')} either way and back, up "
            f"to {MOST_ROUNDS + 1} times, under gains that are stable on the rig as measured"
        )
        with procedure.powered(plan, probe.planned_s, [probe.tape]) as run:
            tuning = Tuning(found := probe.measure(run, margins_matter=False))
            if found.model:
                Tuner(axis, probe, tuning).tune(size_m, aim_percent, tolerance_percent)
            procedure.verify()
        if tuning and tuning.rounds:  # So that `analyze` judges the steps by their own spec.
            amend(run, gains=axis.session.design.gains, design=axis.session.design.to_dict())
    accepted = tuning.accepted if tuning else None
    found = conclude(procedure, probe, found, accepted.loop if accepted else None)
    tuning = tuning or Tuning(found)
    tuning.tolerance_percent = tolerance_percent
    if not tuning.accepted:
        tuning.flaw = tuning.flaw or _why_not_tried(found, probe.link_delay_s)
    if tuning.accepted and (stroke_m := axis.track.stroke_m) and not config.homing.stroke:
        tuning.accepted = tuning.accepted.with_changes(
            {"homing.stroke": f"{1e3 * stroke_m:.1f} mm"}
        )
    run.info["notes"] += _notes(tuning, aim_percent)
    if tuning.rounds:
        procedure.add_plot(lambda path: draw_tuning(tuning, path), TUNING_FILE)
    amend(run, tuning=tuning.to_dict())
    if file and tuning.accepted:
        write(source.overridden(tuning.accepted.changes))
        tuning.file = file
    if procedure.live and tuning.accepted:
        if file:
            procedure.live._note_saved(file)
        procedure.live._retune_to(tuning.accepted.changes)
    return tuning


def _suited_size_m(axis: Axis, start_m: float, aim_percent: float) -> float:
    """So large that the encoder can time it, and towards the side with more room."""
    config, rig = axis.session.config, axis.session.rig
    blur_m = config.encoder.resolution / 2 + 3 * rig.noise_m
    least_m = blur_m / blurring_m(config.controller.spec, 1.0, aim_percent)
    low_m, high_m = (end_m - start_m for end_m in config.limits.travel)
    room_m = high_m if high_m >= min(-low_m, 2 * max(_USUAL_SIZE_M, least_m)) else low_m
    size_m = float(f"{min(max(_USUAL_SIZE_M, least_m), abs(room_m) / 2):.2g}")
    return math.copysign(max(size_m, config.encoder.resolution), room_m)


def _why_not_tried(found: Identification, link_delay_s: float) -> Flaw:
    if flaw := found.estimate.flaw:
        return Flaw(f"the measurement is poor: {flaw.reason}", flaw.remedy)
    controller = found.config.controller
    asked, remedies = format_quantity(controller.spec.settling_time, "s"), []
    if controller.law != OBSERVER and with_observer(found, link_delay_s):
        remedies.append(f"set `controller.law: {OBSERVER}`, which can serve this stage in {asked}")
    if longer_s := reachable_time_s(found, link_delay_s):
        remedies.append(f"ask for a settling time of {format_quantity(longer_s, 's')} or more")
    if controller.law == "smc" and not found.resonances:
        remedies.append("try `law: ipd`, which needs less bandwidth")
    remedies.append("damp the resonance" if found.resonances else "shorten the delay")
    return Flaw(
        f"no {controller.law} gains settle in {asked} with a sound margin on this rig, "
        "so none were applied",
        "; or ".join(remedies),
    )


def _notes(tuning: Tuning, tolerance_percent: float) -> list[str]:
    if not (tuning.config and tuning.settling_time_s):
        return []
    old, new = tuning.identification.config.controller, tuning.config.controller
    notes = []
    if new.law != old.law:
        notes.append(f"no {old.law} gains suit this rig, so the law is now {new.law}")
    if new.notch and new.notch != old.notch:
        notes.append(
            f"a notch at {format_quantity(new.notch.frequency, 'Hz')} now cuts the resonance"
        )
    if old.gains.k and new.gains.k != old.gains.k:
        notes.append(
            f"K = {old.gains.k:.4g} V/m does not suit this rig; it is now {new.gains.k:.4g}"
        )
    # Of any round: the last one may have agreed by luck.
    spread_percent = 100 * max(trial.spread_s for trial in tuning.rounds) / tuning.settling_time_s
    friction_n = tuning.identification.friction_n
    if friction_n and max(spread_percent, 100 * abs(new.spec.correction - 1)) > tolerance_percent:
        notes.append(
            f"with {format_quantity(friction_n, 'N', 2)} of friction, the settling time depends on "
            f"a step's size and on the step before it: these gains are for steps of "
            f"{format_quantity(abs(tuning.size_m), 'm')}, which differed by "
            f"{spread_percent:.2g} %; tune with the --size that you will use"
        )
    elif spread_percent > tolerance_percent:
        notes.append(
            f"like steps differed by {spread_percent:.2g} %, so a single one can miss the "
            "tolerance; `settle campaign` measures the spread"
        )
    return notes
