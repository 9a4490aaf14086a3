"""Home the slider, and nothing more: the test of a `homing` block."""

import os

from controller.experiments.procedure import Procedure, Rig, config_of
from controller.plots.homing import plot_homing
from controller.runs.run import Run
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity
from controller.support.errors import InputError


def home(
    config: Rig = None,
    *,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Find the home position, go to the middle of the travel or to `start`, and park or switch off.

    `run.info["home"]` says where the slider was found and where it was left. The rest is as for
    `step`.
    """
    rig, config = config, config_of(config)
    if not config.homing.is_set:
        raise InputError(
            "homing.method is none, so there is nothing to home to",
            "set `homing: {method: stop, direction: negative, position: -25 mm}` to suit the stage",
        )
    procedure = Procedure("home", rig, clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config) as axis:
        offset_m = axis.session.now.offset_m
        with procedure.powered("switch off", 0.0, homes_anew=True):
            procedure.verify()
        homed_s = axis.track.homed_s
        shift_m = axis.session.now.offset_m - offset_m

    def judge() -> None:
        run, plant = procedure.run, config.plant
        if run.stop_reason == "completed" and len(run.samples):
            found = {
                "position_m": float(run.position_m[-1]),
                "found_at_m": float(run.position_m[0]) + shift_m,
                "counter_zero_m": axis.session.now.offset_m,
                "load_n": -axis.track.load_v * plant.amplifier_gain * plant.force_constant,
            }
            amend(run, home=found)
        if len(run.samples):
            procedure.add_plot(lambda path: plot_homing(run, shift_m, homed_s, path))

    return procedure.conclude(judge)
