"""What every recorded experiment goes through: open, confirm, record, conclude."""

import os
import re
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeAlias

from controller.axis.axis import Axis, RanDryError
from controller.axis.homing import routine
from controller.axis.live import LiveAxis
from controller.config.load import ConfigLike, load_config
from controller.config.model import Config
from controller.experiments.loan import Loan
from controller.kernel.rows import Sink
from controller.plots.figures import load_plotting
from controller.plots.sensors import plot_sensors
from controller.runs.folder import PLOT_FILE, SENSORS_FILE
from controller.runs.run import Run
from controller.runtime.recording import amend, check_room, concluding, recording
from controller.runtime.session import (
    Clock,
    Confirm,
    HaltedError,
    Progress,
    SegmentEndedError,
    Session,
)
from controller.support.arguments import Quantity
from controller.support.errors import RefusedError
from controller.support.output import Place, keeping_result

# What an experiment runs on.
Rig: TypeAlias = ConfigLike | LiveAxis


def config_of(rig: Rig) -> Config:
    return rig.config if isinstance(rig, LiveAxis) else load_config(rig)


@dataclass
class Procedure:
    """One run, with the options that `step` describes. The steps are in the order of use:

    with procedure.opened(config) as axis:
        ...  # check and plan
        with procedure.powered(plan, planned_s) as run:
            ...  # command the axis
            procedure.verify()
    procedure.conclude(judge)

    While a `Loan` is in force, it runs on that axis, whatever `rig` is. That is all of `--axis`.
    """

    kind: str
    rig: Rig
    clock: Clock
    out: str | os.PathLike[str] | None
    save: bool
    plot: bool
    confirm: Confirm
    progress: Progress | None
    start: Quantity | None = None
    authority: float = field(default=1.0, init=False)  # as the last move found it
    _start_m: float | None = field(init=False)
    _ran_dry: bool = field(default=False, init=False)
    axis: Axis = field(init=False)
    run: Run = field(init=False)
    _loan: Loan | None = field(default_factory=Loan.current, init=False)

    @property
    def folder(self) -> Path | None:
        return None if self.out is None else Path(self.out)

    @property
    def live(self) -> LiveAxis | None:
        """The open axis that it runs on, and leaves holding."""
        if self._loan:
            return self._loan.axis
        return self.rig if isinstance(self.rig, LiveAxis) else None

    @property
    def shift_m(self) -> float:
        """From the axis's positions to the user's."""
        return self.live._shift_m if self.live else 0.0

    @contextmanager
    def opened(
        self,
        config: Config,
        least_s: float = 0.0,
        meanwhile: Callable[[], None] = lambda: None,
        *,
        enables: bool = True,
    ) -> Iterator[Axis]:
        """Open the rig, if there is room for a record of `least_s`.

        `meanwhile` imports what would otherwise be imported while the coil is live.
        """

        def load_libraries() -> None:
            meanwhile()
            if self.save and self.plot:
                load_plotting()

        self._start_m = routine.start_of_m(config, self.start, self.shift_m)
        check_room(self.folder, self.save, config, least_s)
        with ExitStack() as stack:
            if self.live:
                load_libraries()
                if self._loan:
                    stack.enter_context(self._loan.turn())
                self.axis = stack.enter_context(self.live._lent(self.progress))
                if self.start is None and self.live._is_ready:
                    self._start_m = None
            else:
                session = Session(config, self.clock, self.progress, load_libraries)
                self.axis = Axis(stack.enter_context(session))
                if enables:
                    session.check_enabling()
            routine.check_start(self.axis.session, self._start_m)
            yield self.axis

    @property
    def start_m(self) -> float:
        """Where the slider will be when the experiment's own motion begins."""
        now = self.axis.session.now
        here_m = now.target_m if self.live and self.live._is_ready else now.position_m
        return here_m if self._start_m is None else self._start_m

    @contextmanager
    def powered(
        self,
        plan: str,
        planned_s: float,
        sinks: Sequence[Sink] = (),
        *,
        reach_m: Sequence[float] = (),
        homes_anew: bool = False,
        every: int = 1,
    ) -> Iterator[Run]:
        """Have `plan` agreed to, enable the coil, and record while the slider holds at `start_m`.

        The body's last act is `verify`. A trip, a signal or a halt ends it early.
        The record keeps one row in `every`.
        """
        axis, session, config = self.axis, self.axis.session, self.axis.session.config
        routine.check_homing(session, axis.track)
        if homes_anew or not (self.live and self.live._is_ready):
            planned_s += routine.homing_time_s(config)
        check_room(self.folder, self.save, config, planned_s / every)
        if self.live:
            if homes_anew:
                self._start_m = routine.start_of_m(config, self.start, self.shift_m)
            plan = re.sub("(brake and )?switch off$", "leave the coil on", plan)
            self.live._power(plan, self.confirm or None, self._start_m)
            reach_m = config.limits.travel
        else:
            session.confirm(routine.with_homing(plan, config, self._start_m), self.confirm)
        if self.live and not homes_anew:
            self.live._go_to(self._start_m)
            with self.live._segments.working():
                axis.wait(0.0, after_move=True)
                axis.complete()
        with self.recorded(planned_s, sinks, powered=True, every=every) as run:
            with suppress(SegmentEndedError, HaltedError):  # The body's first wait raises it again.
                if homes_anew or not self.live:
                    axis.track.is_homed = False
                    axis.enable(self.start_m if config.homing.is_set else self._start_m, reach_m)
            try:
                yield run
            except RanDryError:
                self._ran_dry = True
                raise

    @contextmanager
    def recorded(
        self,
        planned_s: float,
        sinks: Sequence[Sink],
        *,
        powered: bool,
        keep_samples: bool = True,
        every: int = 1,
    ) -> Iterator[Run]:
        """The bare record, for an experiment that does not enable the coil."""
        with recording(
            self.axis.session,
            self.kind,
            out=self.folder,
            save=self.save,
            planned_s=planned_s,
            sinks=sinks,
            powered=powered,
            keep_samples=keep_samples,
            every=every,
            finish=self.live._finish if self.live else self.axis.stop,
        ) as self.run:
            yield self.run

    def verify(self, planned_s: float = 0.0) -> None:
        """Finish what is queued, and have the axis say whether it ends well."""
        self.axis.verify(switch_off=not self.live, expected_s=planned_s)
        self.authority = self.axis.session.now.authority

    def conclude(self, judge: Callable[[], None], *, always: bool = False) -> Run:
        """Judge the run. Raises TripError, Interrupted or RefusedError, unless it completed.

        After a signal or a halt someone is waiting, so the judging is left to `analyze`. What that
        cannot do is judged `always`.
        """
        number = self._loan.signal_number if self._loan else None
        if number and self.run.stop_reason == "stopped":
            amend(self.run, stop_reason="signal", signal=signal.Signals(number).name)
        try:
            with concluding(self.run):
                if always or not (self.run.info["signal"] or self.run.stop_reason == "stopped"):
                    judge()
                    if self.run.info["sensors"] and len(self.run.samples):
                        self.add_plot(partial(plot_sensors, self.run), SENSORS_FILE)
        except RefusedError as halt:
            error = RefusedError(RanDryError.REASON, RanDryError.REMEDY) if self._ran_dry else halt
            error.run = self.run
            raise error from None
        return self.run

    def add_plot(self, draw: Callable[[Path], None], name: str = PLOT_FILE) -> None:
        """If one is wanted. A full disk costs the plot, not the result."""
        if self.plot and self.run.folder:
            (self.progress or self.axis.session.progress)("plotting", None)
            place = Place(self.run.folder / name)
            with keeping_result(self.run.info["notes"]), place.draft() as draft:
                draw(draft)
