"""What every recorded experiment goes through: open, confirm, record, conclude."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from controller.config.model import Config
from controller.kernel.rows import Sink
from controller.plots.figures import load_plotting
from controller.runs.folder import PLOT_FILE
from controller.runs.run import Run
from controller.runtime import program
from controller.runtime.homing import routine
from controller.runtime.program import Instruction
from controller.runtime.recording import check_room, concluding, recording
from controller.runtime.session import Clock, Confirm, Progress, Session, StretchEndedError
from controller.support.arguments import Quantity
from controller.support.output import Place, keeping_result


@dataclass
class Procedure:
    """One run, with the options that `step` describes. The steps are in the order of use:

    with procedure.opened(config) as session:
        ...  # check and plan, with the coil off
        with procedure.powered(plan, planned_s) as run:
            ...  # session.perform, as often as needed
            procedure.end_after(instructions)
    procedure.conclude(judge)
    """

    kind: str
    clock: Clock
    out: str | os.PathLike[str] | None
    save: bool
    plot: bool
    confirm: Confirm
    progress: Progress | None
    start: Quantity | None = None
    _start_m: float | None = field(init=False)
    session: Session = field(init=False)
    run: Run = field(init=False)

    @property
    def folder(self) -> Path | None:
        return None if self.out is None else Path(self.out)

    @contextmanager
    def opened(
        self, config: Config, least_s: float = 0.0, meanwhile: Callable[[], None] = lambda: None
    ) -> Iterator[Session]:
        """Open the rig, if there is room for a record of `least_s`.

        `meanwhile` imports what would otherwise be imported while the coil is live.
        """

        def load_libraries() -> None:
            meanwhile()
            if self.save and self.plot:
                load_plotting()

        self._start_m = routine.start_of_m(config, self.start)
        check_room(self.folder, self.save, config.loop.rate, least_s)
        with Session(config, self.clock, self.progress, load_libraries) as self.session:
            routine.check_start(self.session, self._start_m)
            yield self.session

    @property
    def start_m(self) -> float:
        """Where the slider will be when the experiment's own motion begins."""
        return self.session.position_m if self._start_m is None else self._start_m

    @contextmanager
    def powered(self, plan: str, planned_s: float, sinks: Sequence[Sink] = ()) -> Iterator[Run]:
        """Have `plan` agreed to, enable the coil, and record while the slider holds at `start_m`.

        The body's last act is `end_after`. A trip or a signal ends it early.
        """
        session, config = self.session, self.session.config
        routine.check_homing(session)
        planned_s += routine.homing_time_s(config)
        check_room(self.folder, self.save, config.loop.rate, planned_s)
        session.confirm(routine.with_homing(plan, config, self._start_m), self.confirm)
        with self.recorded(planned_s, sinks, powered=True) as run:
            with suppress(StretchEndedError):  # The body's first `perform` raises it again.
                routine.go_to_start(session, self._start_m)
            yield run

    @contextmanager
    def recorded(
        self, planned_s: float, sinks: Sequence[Sink], *, powered: bool, keep_samples: bool = True
    ) -> Iterator[Run]:
        """The bare record, for an experiment that leaves the coil off."""
        with recording(
            self.session,
            self.kind,
            out=self.folder,
            save=self.save,
            planned_s=planned_s,
            sinks=sinks,
            powered=powered,
            keep_samples=keep_samples,
        ) as self.run:
            yield self.run

    def end_after(self, instructions: Sequence[Instruction] = (), planned_s: float = 0.0) -> None:
        """Perform these, brake and switch off. One queue, so the end does not wait for the host."""
        stage = "running" if instructions else ""
        self.session.perform([*instructions, program.end()], stage, planned_s)

    def conclude(self, judge: Callable[[], None]) -> Run:
        """Judge the run. Raises TripError or Interrupted, if that is how it ended."""
        with concluding(self.run):
            # After a signal, someone is waiting for us to go; `analyze` can do this later.
            if not self.run.info["signal"]:
                judge()
        return self.run

    def add_plot(self, draw: Callable[[Path], None], name: str = PLOT_FILE) -> None:
        """If one is wanted. A full disk costs the plot, not the result."""
        if self.plot and self.run.folder:
            self.session.progress("plotting", None)
            place = Place(self.run.folder / name)
            with keeping_result(self.run.info["notes"]), place.draft() as draft:
                draw(draft)
