"""Live control from Python. docs/scope.md describes it."""

import math
import os
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

from controller.axis import runs
from controller.axis.fallback import Fallback
from controller.axis.history import History, capacity_rows
from controller.axis.retuning import retuned, stages
from controller.axis.status import LiveStatus
from controller.axis.stretches import Stretches
from controller.config.load import ConfigLike, Source
from controller.config.model import Config
from controller.config.save import config_text, save_config
from controller.design.designer import Design
from controller.experiments.step import hold_before_step, step_size_m, watch_time_s, window_of_m
from controller.kernel.ramp import DWELL_AFTER_RAMP, plan_ramp
from controller.kernel.rows import Rows
from controller.runs.run import Run
from controller.runtime import program
from controller.runtime.homing import routine
from controller.runtime.moving import load_move, plan_move_now
from controller.runtime.preflight import check_duration
from controller.runtime.session import Clock, Confirm, Session
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, RefusedError

_ENTRIES_KEPT = 1000


class LiveAxis:
    """`with LiveAxis(config) as axis:` opens the rig with the coil off; leaving stops it safely.

    Any thread may call any method. Commands take turns, but `stop`, `status` and `latest` never
    wait for one. After a trip, commands raise TripError until `reset`.
    """

    def __init__(
        self,
        config: ConfigLike | Source = None,
        *,
        clock: Clock = "realtime",
        confirm: Confirm = False,
        history: Quantity | None = None,
    ) -> None:
        if isinstance(config, Config):
            config = Source(text=config_text(config))
        self._source = config if isinstance(config, Source) else Source.read(config)
        self._session = Session(self._source.validate(), clock)
        self._history = History(capacity_rows(history, self.config.loop.rate))
        self._confirm = confirm
        self._steps: tuple[Run, ...] = ()
        self._retunes: deque[dict[str, Any]] = deque(maxlen=_ENTRIES_KEPT)
        self._captures: deque[dict[str, Any]] = deque(maxlen=_ENTRIES_KEPT)
        self._fallback = Fallback()
        self._stack = ExitStack()
        self._opened: Stretches | None = None

    def open(self) -> Self:
        """For a notebook, where no `with` can span the cells. End with `close`."""
        if self._opened:
            raise RefusedError("this axis has been opened before", "make a new LiveAxis")
        with ExitStack() as stack:
            stack.enter_context(self._session)
            self._opened = Stretches(self._session, self._history)
            self._note_gains(0.0, 0.0)
            self._stack = stack.pop_all()
        return self

    def close(self) -> None:
        """Stop, and release the rig. Raises TripError for a trip that has gone unnoticed."""
        with self._stack:
            unnoticed = self._opened.close() if self._opened else None
        if unnoticed:
            raise unnoticed

    def __enter__(self) -> Self:
        return self.open()

    def __exit__(self, *_exception: object) -> None:
        self.close()

    @property
    def config(self) -> Config:
        return self._session.config

    @property
    def design(self) -> Design:
        """The gains that run, with their predictions for this rig's link."""
        return self._stretches.session.design

    @property
    def notes(self) -> list[str]:
        """What should be known about this design on this rig."""
        return self._stretches.session.notes

    @property
    def simulated(self) -> bool:
        return self._stretches.session.rig.simulated

    @property
    def status(self) -> LiveStatus:
        return self._stretches.status()

    @property
    def steps(self) -> tuple[Run, ...]:
        """The last eight, oldest first; fewer if they would outweigh the history."""
        return self._steps

    @property
    def gains_that_held(self) -> Design | None:
        """The design to go back to, until a move has settled under the one that runs."""
        design = None if self._fallback.proven else self._fallback.design
        return None if design is None or design.gains == self.design.gains else design

    def clear_steps(self) -> None:
        with self._stretches.turn():
            self._steps = ()

    def latest(self, duration: Quantity | None = None, *, since: Quantity | None = None) -> Rows:
        """A copy of the newest samples: all, the last `duration`, or those after time `since`."""
        duration_s = math.inf if duration is None else quantity("duration", duration, "time")
        from_s = self._history.newest_s - duration_s
        if since is not None and since != -math.inf:
            from_s = max(from_s, quantity("since", since, "time"))
        return self._history.between(math.nextafter(from_s, math.inf))

    def enable(self, confirm: Confirm | None = None, *, start: Quantity | None = None) -> None:
        """Hold the slider where it is now, or at `start`. With `homing`, home first if need be.

        A real rig needs `confirm`, here or when the axis is made.
        """
        stretches, session = self._stretches, self._session
        stops, start_m = stretches.stops, routine.start_of_m(self.config, start)
        with stretches.turn(stops):
            stretches.require("off", "enabled")
            if self.status.state == "enabled":
                return
        routine.check_homing(session)
        routine.check_start(session, start_m)
        plan = routine.with_homing("hold it there until it is stopped", self.config, start_m)
        session.confirm(plan, self._confirm if confirm is None else confirm)
        with stretches.turn(stops):
            if stretches.state != "enabled":
                stretches.require("off")
                stretches.enable()
                with stretches.working():
                    routine.go_to_start(session, start_m)
                stretches.perform([program.wait(0.0)])

    def home(self, confirm: Confirm | None = None, *, start: Quantity | None = None) -> None:
        """Find the mark anew, even if the position is known, and hold as `enable` does."""
        self._require_homing()
        routine.start_of_m(self.config, start)
        self.stop()
        self._session.is_homed = False
        self.enable(confirm, start=start)

    def park(self) -> None:
        """Set the slider down if it would fall, and switch off. A trip on the way is raised."""
        self._require_homing()
        self.stop()
        with self._stretches.turn():
            self._stretches.require("off")

    def move(
        self,
        to: Quantity | None = None,
        *,
        by: Quantity | None = None,
        wait: bool = True,
        window: Quantity | None = None,
        profile: bool = False,
    ) -> bool:
        """Move, by a ramp if a step would saturate. Return whether it is seen to have settled.

        With `profile` it moves as `controller.move` does, and returns no sooner than that ends.
        """
        given = by if to is None else to
        if given is None or (to is not None and by is not None):
            raise InputError("a move needs one target", "give either `to` or `by`")
        length_m = quantity("by" if to is None else "to", given, "length")
        half_width_m = window_of_m(window, self.config)
        with self._stretches.turn():
            from_m = self._target_m()
            to_m = from_m + length_m if to is None else length_m
            self._session.check_target(to_m)
            response_s = self.design.response_time_s
            band_m = abs(to_m - from_m) * self.design.spec.criterion / 100
            band_m = half_width_m or max(band_m, self._session.limits.still_m)
            settled = program.wait_until_quiet(band_m, 0.2 * response_s, 10 * response_s)
            waiting = [program.wait(0.0, after_ramp=True), settled] if wait else []
            move = program.move_to(to_m)
            if profile and abs(to_m - from_m) >= self.config.encoder.resolution:
                self._stretches.perform(
                    [program.wait(0, after_ramp=True), program.check_direction()]
                )
                move = load_move(self._session, plan_move_now(self._session, to_m))
            self._stretches.perform([move, *waiting])
            has_settled = settled.done and not settled.timed_out
            self._fallback.proven |= has_settled and to_m != from_m
            return has_settled

    def step(self, size: Quantity = "10 um", *, duration: Quantity | None = None) -> Run:
        """Wait until the slider is still, step by `size`, and judge the response."""
        session, size_m = self._session, step_size_m(size, self.config)
        duration_s = None if duration is None else self._duration_s(duration)
        with self._stretches.turn():
            session.check_target(self._target_m() + size_m)
            lead_s = 0.2 * self.design.response_time_s
            watch = program.wait(duration_s or watch_time_s(session), after_ramp=not duration_s)
            ramp_s = plan_ramp(session.limits, size_m, session.block.loop.monitor.load_v)[-1]
            after_s = duration_s or (1 + DWELL_AFTER_RAMP) * ramp_s + watch_time_s(session)
            self._history.check_fits(lead_s + after_s, self.config.loop.rate)
            hold, move = hold_before_step(session, size_m), program.move_by(size_m)
            arrived, end = program.wait(0.0, after_ramp=True), program.wait(0.0)
            rejected = int(session.block.loop.feedback.rejected)
            self._stretches.perform([arrived, hold, move, watch, end, program.prove()])
            # The lead begins after any move before it, so that the run holds this step alone.
            from_s = max(move.started_s - lead_s, hold.started_s)
            run = runs.run_of(session, "step", self._history.between(from_s, end.started_s))
            run.info["rejected_samples"] -= rejected
            runs.judge(run, session, hold, move)
            if run.metrics:
                span = {"step_time_s": run.metrics.step_time_s, "end_time_s": float(run.time_s[-1])}
                self._captures.append(span)
            self._fallback.proven |= run.settling_time_s is not None
            self._steps = runs.keeping(self._steps, run, self._history.capacity_rows)
            return run

    def retune(
        self,
        *,
        settling_time: Quantity | None = None,
        criterion: Quantity | None = None,
        law: str | None = None,
        method: str | None = None,
        overshoot: Quantity | None = None,
        gains: Mapping[str, float] | None = None,
    ) -> Design:
        """Design anew, or take `gains`, and swap them in. After a refusal the old ones stay."""
        spec = {"settling_time": settling_time, "criterion": criterion, "method": method}
        changes = {f"spec.{key}": value for key, value in {**spec, "overshoot": overshoot}.items()}
        stretches, session = self._stretches, self._session
        with stretches.turn():
            stretches.require("off", "enabled", "tripped")
            delay_s = session.rig.link_delay_s(self.config.loop.period_ns * 1e-9)
            source = retuned(self._source, self.design, {**changes, "law": law}, gains, delay_s)
            return self._adopt(source)

    def restore_gains(self) -> Design:
        """Go back to `gains_that_held`, with their spec."""
        with self._stretches.turn():
            self._stretches.require("off", "enabled", "tripped")
            if not (self.gains_that_held and (held := self._fallback.source)):
                raise RefusedError("no earlier gains are known to have held", "retune instead")
            return self._adopt(held)

    def wait(self, duration: Quantity) -> None:
        """Let time pass. Unlike a sleep, it ends at a trip, and it moves a virtual clock."""
        duration_s = self._duration_s(duration)
        with self._stretches.turn():
            self._stretches.require("off", "enabled")
            self._stretches.perform([program.wait(duration_s)])

    def stop(self, *, wait: bool = True) -> None:
        """Brake, park if need be, and switch the coil off, cancelling any command."""
        if self._opened:
            self._opened.stop(wait=wait)

    def reset(self) -> None:
        """Acknowledge a trip. The coil stays off."""
        with self._stretches.turn():
            self._stretches.reset()

    def save(self, out: str | os.PathLike[str] | None = None) -> Run:
        """Write the history, the steps and the YAML to `out`, or a new folder under `runs/`."""
        return self._save(None if out is None else Path(out))

    def save_config(self, path: str | os.PathLike[str]) -> None:
        """Write the YAML with the gains that run. Comments stay; another file is kept as `.bak`."""
        source, file = self._source, Path(path)
        save_config(source, file)
        if source.is_from(file):  # So that the next save knows these lines for its own.
            self._source = replace(self._source, text=Source.read(file).text)

    @property
    def _stretches(self) -> Stretches:
        if not self._opened:
            raise RefusedError("the axis is not open", "use it in a `with` block, or call open()")
        return self._opened

    @property
    def _history_s(self) -> float:
        return self._history.capacity_rows / self.config.loop.rate

    def _adopt(self, source: Source) -> Design:
        stretches, session, config = self._stretches, self._session, self.config
        old, swap = self.design, session.retuning(source.validate())
        controlled_s = self._history.controlled_rows / config.loop.rate
        last_trip = stretches.trips[-1] if stretches.trips else None
        self._fallback.retire(self._source, old, controlled_s, last_trip)
        self._source, begun_s = source, self._history.newest_s
        try:
            if stretches.state == "enabled":
                # A ramp was planned for the old gains, so they finish it.
                arrived = program.wait(0.0, after_ramp=True)
                stretches.perform([arrived, *stages(session, old), swap])
        finally:
            self._note_gains(swap.started_s if swap.done else self._history.newest_s, begun_s)
        return self.design

    def _save(self, out: Path | None, rows: Rows | None = None) -> Run:
        """`rows` are an earlier copy of the history, to save in place of the present one."""
        stretches = self._stretches
        with stretches.turn():
            outcome = stretches.outcome
            if rows is None:
                rows = self.latest()
            elif not (outcome and outcome.trip and outcome.trip.time_s <= rows["time_s"][-1]):
                outcome = None
            whole = runs.run_of(self._session, "live", rows, outcome)
            whole.info["retunes"] = list(self._retunes)
            whole.info["captures"] = list(self._captures)
            whole.info["trips"] = [asdict(trip) for trip in stretches.trips]
            steps, source = self._steps, self._source
        return runs.save(out, whole, steps, source)

    def _require_homing(self) -> None:
        if not self.config.homing.is_set:
            raise InputError("homing.method is none", "set `homing` in the config")

    def _target_m(self) -> float:
        self._stretches.require("enabled")
        return float(self._session.block.loop.reference.target_m)

    def _duration_s(self, duration: Quantity) -> float:
        duration_s = quantity("duration", duration, "time")
        check_duration(duration_s, self.config)
        return duration_s

    def _note_gains(self, time_s: float, begun_s: float) -> None:
        design = self.design
        running: dict[str, Any] = {"law": design.law, "gains": design.gains}
        running["criterion_percent"] = design.spec.criterion
        self._retunes.append({"time_s": time_s, "begun_s": begun_s, **running})
