"""Live control from Python. docs/scope.md describes it."""

import math
import os
import weakref
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from controller.axis import runs
from controller.axis.arrival import Arrival
from controller.axis.axis import Axis
from controller.axis.fallback import Fallback
from controller.axis.following import Following, repeats_of
from controller.axis.history import History, capacity_rows
from controller.axis.homing import routine
from controller.axis.retuning import retuned, stages
from controller.axis.runs import Capture
from controller.axis.segments import Segments
from controller.axis.status import LiveStatus
from controller.axis.steps import pace_of, queue_step, step_size_m, step_time_s, window_of_m
from controller.config.load import ConfigLike, Source
from controller.config.model import Config
from controller.config.save import config_text, save_config
from controller.design.designer import Design
from controller.kernel.rows import Rows
from controller.paths.reading import PathLike, read_path
from controller.runs.run import Run
from controller.runtime import program
from controller.runtime.outcome import Outcome
from controller.runtime.preflight import BARE_NUMBER_HINT, check_duration, spring_reach_m
from controller.runtime.program import Pace
from controller.runtime.sensors import row_of
from controller.runtime.session import (
    Clock,
    Confirm,
    HaltedError,
    Progress,
    SegmentEndedError,
    Session,
)
from controller.support.arguments import Quantity, plain, quantity
from controller.support.errors import InputError, RefusedError, TripError

_ENTRIES_KEPT = 1000
_FURTHEST_ZERO_M = 100.0  # A double still tells picometres apart there.


class _Order(NamedTuple):
    arrival: Arrival
    stops: int
    moves: bool


class LiveAxis:
    """`with LiveAxis(config) as axis:` opens the rig with the coil off; leaving stops it safely.

    Any thread may call any method. Commands take turns, but a new move replaces the last. `halt`,
    `stop`, `status` and `latest` never wait. After a trip, commands raise TripError until `reset`.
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
        self._axis = Axis(self._session)
        self._jog_order = -1
        self._history = History(capacity_rows(history, self.config.loop.rate), row_of(self.config))
        self._confirm = confirm
        self._steps: tuple[Run, ...] = ()
        self._retunes: deque[dict[str, Any]] = deque(maxlen=_ENTRIES_KEPT)
        self._captures: deque[dict[str, Any]] = deque(maxlen=_ENTRIES_KEPT)
        self._fallback = Fallback()
        self._trip_capture: Capture | None = None
        self._opened: Segments | None = None

    def open(self) -> Self:
        """For a notebook, where no `with` can span the cells. End with `close`."""
        if self._opened:
            raise RefusedError("this axis has been opened before", "make a new LiveAxis")
        with ExitStack() as stack:
            stack.enter_context(self._session)
            self._opened = Segments(self._axis, self._history)
            on_trip = weakref.WeakMethod(self._on_trip)
            self._opened.on_trip = lambda rows: alive(rows) if (alive := on_trip()) else None
            self._note_gains(0.0, 0.0)
            # An axis that is dropped, or still open when Python exits, is closed too.
            self._close = weakref.finalize(self, _close, self._opened, stack.pop_all(), os.getpid())
        return self

    def close(self) -> None:
        """Stop, and release the rig. Raises TripError for a trip that has gone unnoticed."""
        if self._opened and (unnoticed := self._close()):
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
        return self._segments.session.design

    @property
    def notes(self) -> list[str]:
        """What should be known about this design on this rig."""
        return self._segments.session.notes

    @property
    def simulated(self) -> bool:
        return self._segments.session.rig.simulated

    @property
    def travel(self) -> tuple[float, float]:
        """`limits.travel`, as seen from the zero that `set_position` has given."""
        (low_m, high_m), shift_m = self.config.limits.travel, self._segments.session.now.shift_m
        return low_m + shift_m, high_m + shift_m

    @property
    def status(self) -> LiveStatus:
        return self._segments.status()

    @property
    def steps(self) -> tuple[Run, ...]:
        """The last eight, oldest first; fewer if they would outweigh the history."""
        return self._steps

    @property
    def gains_that_held(self) -> Design | None:
        """The design to go back to, until a move has settled under the one that runs."""
        design = None if self._fallback.proven else self._fallback.design
        return None if design is None or design.gains == self.design.gains else design

    @property
    def trip_capture(self) -> Capture | None:
        """As `capture` would have been just after the last trip, with its ending."""
        return self._trip_capture

    def capture(self) -> Capture:
        """The history, the steps and the YAML as they are now, for `save`. It never waits."""
        return self._capture(self.latest(), self._segments.outcome)

    def clear_steps(self) -> None:
        with self._segments.turn(patient=False, claim="nothing"):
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
        self._enable(confirm, start, homes_anew=False)

    def home(self, confirm: Confirm | None = None, *, start: Quantity | None = None) -> None:
        """Find the home position anew, even if it is known, and hold as `enable` does."""
        if not self.config.homing.is_set:
            raise InputError("homing.method is none", "set `homing` in the config")
        self._enable(confirm, start, homes_anew=True)

    def park(self) -> None:
        """Set the slider down if it would fall, and switch off. A trip on the way is raised."""
        self.stop()
        with self._segments.turn():
            self._segments.require("off")

    def move(
        self,
        to: Quantity | None = None,
        *,
        by: Quantity | None = None,
        speed: Quantity | None = None,
        acceleration: Quantity | None = None,
        wait: bool = True,
        window: Quantity | None = None,
        profile: bool = True,
    ) -> bool:
        """Move, in place of any move under way. Return whether it has settled, and stays so.

        Without `profile` there is no feed-forward: it steps, or ramps if a step would saturate.
        """
        given = by if to is None else to
        if given is None or (to is not None and by is not None):
            raise InputError("a move needs one target", "give either `to` or `by`")
        length_m = quantity("by" if to is None else "to", given, "length")
        band_m, pace = window_of_m(window, self.config), pace_of(speed, acceleration)
        order = self._order(length_m, pace, band_m, relative=to is None, profile=profile, wait=wait)
        return wait and self._await(order)

    def jog(self, speed: Quantity) -> None:
        """Run at this signed speed until halted, or to the end of the travel. It never waits."""
        speed_m_s = quantity("speed", speed, "speed")
        if not speed_m_s:
            self.halt(wait=False)
            return
        pace, session = pace_of(abs(speed_m_s), None), self._segments.session
        end_m = spring_reach_m(self.config, session.limits)[speed_m_s > 0]
        if session.now.is_ramping:  # That goes on as a ramp, which may overshoot as a step does.
            share = 1 / (1 + self.design.predicted_overshoot_percent / 100)
            end_m = session.now.target_m + share * (end_m - session.now.target_m)
        self._jog_order = self._order(end_m + session.now.shift_m, pace, None).arrival.order

    def follow(self, path: PathLike, learn: int = 0) -> Run:
        """As `controller.follow`, for a file or the pair `(time_s, position_m)`, in memory."""
        shape, repeats = read_path(path, None, 1.0), repeats_of(learn)
        segments, axis = self._segments, self._axis
        with segments.turn(claim="path"):
            following = Following.of(axis, shape, self._target_m(), repeats)
            with segments.working():
                axis.order(following.start_m)
                following.perform()
                rows = self._history.between(following.meters[0].from_s)
                axis.verify()
            following.describe(run := runs.run_of(self._session, "follow", rows))
            return run

    def set_position(self, position: Quantity) -> None:
        """Call this place so, in all commands and samples. The travel stays where it is."""
        position_m = quantity("position", position, "length")
        if abs(position_m) > _FURTHEST_ZERO_M:
            raise InputError(
                f"position = {plain(position)!r} is out of range",
                f"use up to {_FURTHEST_ZERO_M:g} m{BARE_NUMBER_HINT}",
            )
        segments, now = self._segments, self._segments.session.now
        with segments.turn():
            segments.require("off", "enabled")
            if self.status.is_moving:
                raise RefusedError("the slider is moving", "wait for the move's end, or halt it")
            if self.status.homed is False:
                raise RefusedError("the axis is not homed, so this place is not known", "home it")
            here_m, old_m = now.target_m if self._is_ready else now.position_m, now.shift_m
            with segments.working():
                change = self._axis.perform(program.set_zero(position_m - here_m))
            self._history.shift(change.started_s, now.shift_m - old_m)

    def step(self, size: Quantity = "10 um", *, duration: Quantity | None = None) -> Run:
        """Wait until the slider is still, step by `size`, and judge the response."""
        axis, session, size_m = self._axis, self._session, step_size_m(size, self.config)
        duration_s = None if duration is None else self._duration_s(duration)
        with self._segments.turn():
            from_m = self._target_m()
            axis.check_step(from_m, size_m)
            lead_s = 0.2 * self.design.response_time_s
            after_s = duration_s or step_time_s(axis, from_m, size_m)
            self._history.check_fits(lead_s + after_s, self.config.loop.rate)
            rejected = session.now.rejected_samples
            with self._segments.working():
                axis.wait(0.0, after_move=True)
                test = queue_step(axis, from_m, size_m, duration_s)
                watched = axis.watch(0.0)
                axis.complete()
                session.flush()
                # The lead begins after any move before it, so that the run holds this step alone.
                from_s = max(test.move.started_s - lead_s, test.hold.started_s)
                rows = self._history.between(from_s, watched.started_s)
                axis.verify()
            run = runs.run_of(session, "step", rows)
            run.info["rejected_samples"] -= rejected
            runs.judge(run, axis, test)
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
        segments, session = self._segments, self._session
        with segments.turn():
            segments.require("off", "enabled", "tripped")
            if self._is_jogging:
                raise RefusedError("new gains would wait for the jog's end", "halt it first")
            delay_s = session.rig.link_delay_s(self.config.loop.period_ns * 1e-9)
            source = retuned(self._source, self.design, {**changes, "law": law}, gains, delay_s)
            return self._adopt(source)

    def restore_gains(self) -> Design:
        """Go back to `gains_that_held`, with their spec."""
        with self._segments.turn():
            self._segments.require("off", "enabled", "tripped")
            if not (self.gains_that_held and (held := self._fallback.source)):
                raise RefusedError("no earlier gains are known to have held", "retune instead")
            return self._adopt(held)

    def wait(self, duration: Quantity) -> None:
        """Let time pass. Unlike a sleep, it ends at a trip, and it moves a virtual clock."""
        duration_s = self._duration_s(duration)
        with self._segments.turn(patient=False, claim="nothing"):
            self._segments.require("off", "enabled")
            self._segments.wait(duration_s)
            self._segments.raise_failure()

    def halt(self, wait: bool = True) -> None:
        """Come to rest and keep holding. It cancels any command, homing and parking too."""
        if self._opened:
            self._opened.halt(wait=wait)

    def stop(self, *, wait: bool = True) -> None:
        """Brake, park if need be, and switch the coil off, cancelling any command."""
        if self._opened:
            self._opened.stop(wait=wait)

    def reset(self) -> None:
        """Acknowledge a trip. The coil stays off."""
        with self._segments.turn():
            self._segments.reset()

    def save(
        self, out: str | os.PathLike[str] | None = None, *, capture: Capture | None = None
    ) -> Run:
        """Write the history, the steps and the YAML to `out`, or a new folder under `runs/`."""
        if capture is None:
            with self._segments.turn(patient=False, claim="nothing"):
                capture = self.capture()
        return runs.save(None if out is None else Path(out), capture)

    def save_config(self, path: str | os.PathLike[str]) -> None:
        """Write the YAML with the gains that run. Comments stay; another file is kept as `.bak`."""
        save_config(self._source, Path(path))
        self._note_saved(Path(path))

    def _note_saved(self, file: Path) -> None:
        if self._source.is_from(file):  # So that the next save knows these lines for its own.
            self._source = replace(self._source, text=Source.read(file).text)

    @property
    def _segments(self) -> Segments:
        if not self._opened:
            raise RefusedError("the axis is not open", "use it in a `with` block, or call open()")
        return self._opened

    @property
    def _shift_m(self) -> float:
        return self._segments.session.now.shift_m

    @property
    def _history_s(self) -> float:
        return self._history.capacity_rows / self.config.loop.rate

    @property
    def _is_ready(self) -> bool:
        """Holding, at a position that it knows."""
        is_located = self._axis.track.is_homed and self._session.now.is_located
        return self._segments.state == "enabled" and (is_located or not self.config.homing.is_set)

    @property
    def _is_jogging(self) -> bool:
        return self._jog_order == self._axis.orders and self._session.now.is_moving

    def _order(
        self,
        length_m: float,
        pace: Pace,
        band_m: float | None,
        *,
        relative: bool = False,
        profile: bool = True,
        wait: bool = False,
    ) -> _Order:
        axis, session = self._axis, self._segments.session

        def give() -> tuple[Arrival, bool]:
            # A jog's target is only where it must end.
            from_m = session.now.position_m if self._is_jogging else self._target_m()
            if session.now.is_ending:
                raise RefusedError("the axis is switching off", "enable it again")
            to_m = length_m + (from_m if relative else -session.now.shift_m)
            axis.check_pace(pace)
            if profile and not session.now.is_ramping:
                axis.check_target(to_m)
            else:
                axis.check_step(from_m, to_m - from_m)
            share_m = abs(to_m - from_m) * self.design.spec.criterion / 100
            number = axis.order(to_m, pace, profile=profile)
            return Arrival(number, band_m or max(share_m, session.limits.still_m)), to_m != from_m

        (arrival, moves), stops = self._segments.order(give, wait=wait)
        return _Order(arrival, stops, moves)

    def _await(self, order: _Order, *, fully: bool = False) -> bool:
        with self._segments.turn(order.stops, claim="nothing"):
            self._segments.require("enabled")
            with self._segments.working():
                has_settled = self._axis.verify(order.arrival._replace(fully=fully))
            self._fallback.proven |= has_settled and order.moves
            return has_settled

    def _enable(self, confirm: Confirm | None, start: Quantity | None, *, homes_anew: bool) -> None:
        segments, start_m = self._segments, routine.start_of_m(self.config, start, self._shift_m)
        stops = segments.stops
        with segments.turn(stops):
            segments.require("off", "enabled")
            if self._is_ready and start is None and not homes_anew:
                return
        routine.check_homing(self._session, self._axis.track)
        routine.check_start(self._session, start_m)
        self._power("hold it there until it is stopped", confirm, start_m, stops)
        with segments.turn(stops):
            self._axis.track.is_homed &= not homes_anew
            self._go_to(start_m)

    def _power(
        self, plan: str, confirm: Confirm | None, start_m: float | None, stops: int | None = None
    ) -> None:
        """Enable the coil, unless it is. Nobody waits for a turn while a person is being asked."""
        segments = self._segments
        if segments.state != "enabled":
            plan = routine.with_homing(plan, self.config, start_m)
            self._session.confirm(plan, self._confirm if confirm is None else confirm)
        with segments.turn(stops):
            segments.require("off", "enabled")
            if segments.state != "enabled":
                segments.enable()

    def _go_to(self, start_m: float | None) -> None:
        axis = self._axis
        with self._segments.working():
            axis.wait(0.0)
            axis.complete()
            if start_m is not None and self._is_ready:
                axis.move(start_m)
                axis.wait(3 * self.design.response_time_s, after_move=True)
                axis.verify()
            else:
                axis.enable(start_m, self.config.limits.travel)

    @contextmanager
    def _lent(self, progress: Progress | None) -> Iterator[Axis]:
        """For an experiment, which may try other gains meanwhile."""
        segments, session = self._segments, self._session
        with segments.turn():
            segments.require("off", "enabled")
            config, usual = session.config, session.progress
            session.progress = progress or usual
            try:
                yield self._axis
            finally:
                session.progress = usual
                self._axis.take_commands()
                if session.config is not config:
                    swap = session.retuning(config, at_model=True)
                    try:
                        if segments.state == "enabled" and not session.now.is_ending:
                            with segments.working():
                                self._axis.perform(swap)
                    finally:
                        self._see_through(swap)

    def _see_through(self, swap: program.Instruction) -> None:
        """A halt may cancel a swap of gains, or take back a parking. What is shown must run."""
        session = self._session
        while not swap.done and self._segments.state == "enabled" and not session.ended:
            swap = program.Instruction(swap.kind, swap.fields)
            with suppress(HaltedError, SegmentEndedError):
                session.perform([swap])

    def _finish(self) -> Outcome:
        """End the segment for an experiment, which reports how that went."""
        outcome = self._segments.conclude()
        _ = self.status  # So that closing does not report the trip again.
        return outcome

    def _retune_to(self, changes: Mapping[str, Any]) -> None:
        with self._segments.turn():
            self._adopt(self._source.overridden(changes))

    def _adopt(self, source: Source) -> Design:
        segments, session, config = self._segments, self._session, self.config
        old, swap = self.design, session.retuning(source.validate())
        controlled_s = self._history.controlled_rows / config.loop.rate
        last_trip = segments.trips[-1] if segments.trips else None
        self._fallback.retire(self._source, old, controlled_s, last_trip)
        self._source, begun_s = source, self._history.newest_s
        try:
            if segments.state == "enabled":
                with segments.working():
                    self._axis.perform(*stages(session, old), swap)
        finally:
            self._see_through(swap)
            self._note_gains(swap.started_s if swap.done else self._history.newest_s, begun_s)
        return self.design

    def _on_trip(self, rows: Rows) -> None:
        self._trip_capture = self._capture(rows, self._segments.outcome)

    def _capture(self, rows: Rows, outcome: Outcome | None) -> Capture:
        whole = runs.run_of(self._session, "live", rows, outcome)
        whole.info["retunes"] = list(self._retunes)
        whole.info["captures"] = list(self._captures)
        whole.info["trips"] = [asdict(trip) for trip in self._segments.trips]
        return Capture(whole, self._steps, self._source)

    def _target_m(self) -> float:
        self._segments.require("enabled")
        if not self._is_ready:
            raise RefusedError("homing was halted before its end", "enable again, which homes")
        return self._session.now.target_m

    def _duration_s(self, duration: Quantity) -> float:
        duration_s = quantity("duration", duration, "time")
        check_duration(duration_s, self.config)
        return duration_s

    def _note_gains(self, time_s: float, begun_s: float) -> None:
        design = self.design
        running: dict[str, Any] = {"law": design.law, "gains": design.gains}
        running["criterion_percent"] = design.spec.criterion
        self._retunes.append({"time_s": time_s, "begun_s": begun_s, **running})


def _close(segments: Segments, opened: ExitStack, pid: int) -> TripError | None:
    if os.getpid() != pid:  # A forked child must leave its parent's rig alone.
        return None
    with opened:
        return segments.close()
