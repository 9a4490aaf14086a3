"""Home the slider, and nothing more: the test of a `homing` block."""

import os

from controller.config.load import ConfigLike, load_config
from controller.experiments.procedure import Procedure
from controller.plots.homing import plot_homing
from controller.runs.run import Run
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity
from controller.support.errors import InputError


def home(
    config: ConfigLike = None,
    *,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Find the mark, go to the middle of the travel or to `start`, and park or switch off.

    `run.info["home"]` says where the slider was found and where it was left. The rest is as for
    `step`.
    """
    config = load_config(config)
    if not config.homing.is_set:
        raise InputError(
            "homing.method is none, so there is nothing to home to",
            "set `homing: {method: stop, direction: negative, position: -25 mm}` to suit the stage",
        )
    procedure = Procedure("home", clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config) as session:
        offset_m = session.offset_m
        with procedure.powered("switch off", 0.0):
            procedure.end_after()
        shift_m = session.offset_m - offset_m

    def judge() -> None:
        run, plant = procedure.run, config.plant
        if run.stop_reason == "completed" and len(run.samples):
            found = {
                "position_m": float(run.position_m[-1]),
                "found_at_m": float(run.position_m[0]) + shift_m,
                "counter_zero_m": session.offset_m,
                "load_n": -session.homing_load_v * plant.amplifier_gain * plant.force_constant,
            }
            amend(run, home=found)
        if len(run.samples):
            procedure.add_plot(lambda path: plot_homing(run, shift_m, session.homed_s, path))

    return procedure.conclude(judge)
