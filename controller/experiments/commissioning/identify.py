"""Measure the rig: its frequency response, gain, delay, load and resonances."""

import os
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, overload

from controller.axis.axis import Axis
from controller.config.model import Config
from controller.experiments.commissioning.bounds import bounds_of
from controller.experiments.commissioning.figures import draw_identification
from controller.experiments.commissioning.holding import Hold
from controller.experiments.commissioning.margins import MeasuredLoop
from controller.experiments.commissioning.probe import Probe
from controller.experiments.commissioning.quality import Estimate, why_no_answer
from controller.experiments.commissioning.recorded.identify import (
    identify_trace,
    refuse_unused,
    source_of,
)
from controller.experiments.commissioning.recorded.reading import TraceLike
from controller.experiments.commissioning.recorded.result import TraceIdentification
from controller.experiments.commissioning.result import Identification
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity
from controller.support.errors import TripError

BODE_FILE = "bode.png"
_SLOWEST_LINK_S = 0.1


@overload
def identify(
    config: Rig = None,
    *,
    amplitude: Quantity | None = ...,
    excursion: Quantity | None = ...,
    start: Quantity | None = ...,
    clock: Clock = ...,
    out: str | os.PathLike[str] | None = ...,
    save: bool = ...,
    plot: bool = ...,
    confirm: Confirm = ...,
    progress: Progress | None = ...,
) -> Identification: ...
@overload
def identify(
    config: Rig = None,
    *,
    trace: TraceLike,
    input: str | None = ...,
    position: str | None = ...,
    start: Quantity | None = ...,
    end: Quantity | None = ...,
    output: str | os.PathLike[str] | None = ...,
) -> TraceIdentification: ...
def identify(
    config: Rig = None,
    *,
    amplitude: Quantity | None = None,
    excursion: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
    trace: TraceLike | None = None,
    input: str | None = None,
    position: str | None = None,
    end: Quantity | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Identification | TraceIdentification:
    """Test the polarity, then shake the slider under soft gains. The config's gains never run.

    The test signal stays below `amplitude` (volts) and the slider within `excursion`. A poor
    measurement is returned, with `poor_reason`. The other arguments and the errors are `step`'s.

    With `trace`, nothing runs. The model is fitted to that recording's columns `input` and
    `position`, between the times `start` and `end`, and is written into the config `output`.
    """
    if trace is not None:
        refuse_unused({"amplitude": amplitude, "excursion": excursion, "out": out}, has_trace=True)
        return identify_trace(source_of(config), trace, input, position, (start, end), output)
    unused = {"input": input, "position": position, "end": end, "output": output}
    refuse_unused(unused, has_trace=False)
    rig, config = config, config_of(config)
    bounds = bounds_of(config, amplitude, excursion)

    found = None
    procedure = Procedure("identify", rig, clock, out, save, plot, confirm, progress, start)
    with opened_softly(procedure, config) as axis:
        probe = Probe(axis, config, bounds, procedure.start_m)
        with procedure.powered(probe.plan(), probe.planned_s, [probe.tape]) as run:
            found = probe.measure(run, margins_matter=True)
            axis.wait(2 * axis.session.design.response_time_s)  # for the shaking to die down
            procedure.verify()
    return conclude(procedure, probe, found)


def opened_softly(procedure: Procedure, config: Config) -> AbstractContextManager[Axis]:
    """With gains that no link refuses. `Probe` replaces them, once the link's delay is known."""

    def load_libraries() -> None:
        import scipy.fft
        import scipy.optimize  # noqa: F401

    slowest = Hold.for_config(config, _SLOWEST_LINK_S).applied_to(config)
    return procedure.opened(slowest, meanwhile=load_libraries)


def conclude(
    procedure: Procedure,
    probe: Probe,
    found: Identification | None,
    tuned: MeasuredLoop | None = None,
) -> Identification:
    """Complete the run folder. Raises TripError or Interrupted, if that is how the run ended."""
    run = procedure.run
    entries: dict[str, Any] = {}
    if not probe.has_answered and (flaw := why_no_answer(run.info.get("trip"))):
        # A rig that has never answered is a finding, and no fault that came about in the run.
        found, entries["trip"] = probe.result(run, Estimate(flaw=flaw)), None
    if found:
        entries["identification"] = found.to_dict()
    amend(
        run,
        rig_time_s=float(run.time_s[-1] - run.time_s[0]) if len(run.samples) else 0.0,
        **entries,
    )

    def add_plot() -> None:
        if found and (response := found.response):
            procedure.add_plot(partial(draw_identification, found, response, tuned), BODE_FILE)

    procedure.conclude(add_plot)
    if found is None:
        raise TripError("the loop stopped before the measurement was done", "run it again")
    return found
