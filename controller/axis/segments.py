"""How a live axis stands: in one segment of cycles after another, with the coil on or off.

Commands take turns. A halt or a stop does not wait for its turn, and cancels all given before it.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypeVar

from controller.axis.axis import Axis, RanDryError
from controller.axis.history import Aftermath, History, TripWatch
from controller.axis.status import LiveStatus, Standing, by_octave
from controller.kernel.rows import Rows
from controller.kernel.states import State
from controller.runtime.outcome import Outcome
from controller.runtime.session import HaltedError, SegmentEndedError
from controller.runtime.trips import Trip
from controller.support.errors import Interrupted, RefusedError, TripError
from hal.errors import SettleError

_TRIPS_KEPT = 100
_BLINDING_TRIPS = ("encoder_", "loop_died")

# What a command needs of the slider for its turn. A path gives way to a new target.
Claim: TypeAlias = Literal["nothing", "path", "all"]
_Given = TypeVar("_Given")


class Segments:
    def __init__(self, axis: Axis, history: History) -> None:
        self.axis, self.session, self.history = axis, axis.session, history
        self.state: Standing = "off"
        self.outcome: Outcome | None = None  # of the last segment that was enabled, or that failed
        self.trips: deque[Trip] = deque(maxlen=_TRIPS_KEPT)
        self.on_trip: Callable[[Rows], None] = lambda _rows: None
        self.stops = self._turn_stops = self._turns = 0
        self._trip_reported = False
        self._aftermath: Aftermath | None = None  # while a tripped axis can still be read
        self._timing_at_trip: dict[str, Any] = {}
        self._lock, self._ordering = threading.RLock(), threading.RLock()
        self._claim: Claim = "nothing"
        self._watch()

    @contextmanager
    def turn(
        self, stops: int | None = None, *, patient: bool = True, claim: Claim = "all"
    ) -> Iterator[None]:
        """Wait for the command before, and if `patient` for the end of a halt or a stop.

        `stops` is their count when this command was given.
        """
        stops = self.stops if stops is None else stops
        with self._lock:
            if not self._turns:
                self._catch_up(patient=patient)
                self.axis.take_commands()
                self._turn_stops = stops
            if self._turn_stops != self.stops:
                raise _stopped()
            self._turns += 1
            with self._ordering:
                before = self._claim
                self._claim = claim if before == "nothing" else before
            try:
                yield
            finally:
                self._turns, self._claim = self._turns - 1, before

    def order(self, give: Callable[[], _Given], *, wait: bool) -> tuple[_Given, int]:
        """Give a new target, which replaces a move or a path at once. Return `stops` too.

        Any other command keeps the slider until it is done: `wait` for that, or be refused.
        """
        stops = self.stops
        if not self._lock.acquire(blocking=False):
            with self._ordering:
                if self._claim == "path":
                    self.halt(wait=False)
                if self._claim != "all":
                    return give(), self.stops
            if not wait:
                raise RefusedError("another command has the slider", "wait for it, or halt it")
            self._lock.acquire()
        try:
            with self.turn(stops, patient=wait, claim="nothing"):
                with self._ordering:
                    given = give()
                if self.session.clock == "virtual":  # Or the loop would not see it yet.
                    with self.working():
                        self.axis.wait(0.0)
                        self.axis.complete()
                return given, stops
        finally:
            self._lock.release()

    def require(self, *states: Standing) -> None:
        if self.state in states:
            return
        self.raise_failure()
        raise {
            "off": RefusedError("the coil is off", "enable it first"),
            "enabled": RefusedError("the coil is enabled", "stop first"),
        }.get(self.state, RefusedError("the axis is closed", "open a new one"))

    def enable(self) -> None:
        self.session.check_enabling()
        self._finish()
        self.require("off")
        try:
            if self._turn_stops != self.stops:
                raise _stopped()
            self.state = "enabled"
            self._begin(powered=True)
            self.outcome = None
            if self._turn_stops != self.stops:  # `begin` wipes a stop that came meanwhile.
                self.session.ask_to_park()
        finally:
            if not self.session.active:
                self._watch()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around whatever waits for the loop. Afterwards its rows are in the history.

        If the slider is halted or the segment ends meanwhile, it raises why.
        """
        try:
            yield
            self.session.flush()
            if self.session.ended or self.session.now.is_ending:
                raise SegmentEndedError
        except RanDryError:
            raise RefusedError(RanDryError.REASON, RanDryError.REMEDY) from None
        except HaltedError:
            raise _stopped() from None
        except SegmentEndedError:
            self._catch_up(patient=True)
            self.raise_failure()
            raise _stopped() from None
        except SettleError:
            raise
        except BaseException:  # As when a notebook's cell is interrupted.
            self.conclude()
            raise

    def stop(self, *, wait: bool) -> None:
        self.stops += 1
        self.session.ask_to_park()
        if wait:
            with self._lock:
                stops = self.stops
                self._catch_up(patient=True)
                if self.state == "enabled" and not self._turns:
                    raise RefusedError("a halt came before the coil was off", "stop again")
                if stops == self.stops and self._turns:  # A command's own callback has called.
                    self.conclude()

    def halt(self, *, wait: bool) -> None:
        self.stops += 1
        self.axis.halt()
        if wait:
            with self._lock:
                was_enabled = self.state == "enabled"
                self._catch_up(patient=True)
                if was_enabled:
                    self.raise_failure()

    def reset(self) -> None:
        self.require("off", "tripped", "interrupted")
        self._finish()
        try:
            self.session.reset()
            self.session.signals.received = self.outcome = None
            self.state = "off"
        finally:
            if self.state == "off":
                self._watch()

    def close(self) -> TripError | None:
        """Return a trip that nobody has been told of."""
        self.stops += 1
        self.session.ask_to_stop()
        with self._lock:
            self._finish()
            self.state = "closed"
            reported, self._trip_reported = self._trip_reported, True
            return None if reported else self._trip_error()

    def status(self) -> LiveStatus:
        """Never waits for a command. A virtual clock moves on a little if the axis is stopping."""
        session, now = self.session, self.session.now
        if self._lock.acquire(blocking=False):
            try:
                if session.clock == "virtual" and not self._turns and self._is_winding_up:
                    session.advance()
                if not self._turns:
                    self._catch_up(patient=session.clock == "virtual" and now.is_ending_for_good)
            finally:
                self._lock.release()
        state, outcome = self.state, self.outcome
        trip = outcome.trip if outcome else None
        self._trip_reported |= trip is not None
        axis_state = now.state if state == "enabled" else State.FAULT if trip else State.DISABLED
        return LiveStatus(
            state="stopping" if state == "enabled" and now.is_ending else state,
            time_s=self.history.newest_s,
            position_m=now.position_m + now.shift_m,
            reference_m=now.target_m + now.shift_m,
            output_v=now.output_v,
            heat=now.heat,
            trip=trip,
            braking=outcome.braking if outcome else None,
            homed=self.axis.track.is_homed if session.config.homing.is_set else None,
            position_is_live=state in ("off", "enabled") or session.active,
            is_moving=state == "enabled" and now.is_moving,
            axis_state=axis_state.name.lower(),
            **(self._timing_at_trip if trip else self._timing()),
        )

    def wait(self, duration_s: float) -> None:
        """Let time pass, also while the axis halts or stops. The caller has the turn."""
        session = self.session
        until_s = session.now.time_s + duration_s
        while self._is_winding_up and session.now.time_s < until_s:
            session.advance()
        self._catch_up(patient=False)
        if self._turn_stops != self.stops:
            raise _stopped()
        if session.active and not self._is_winding_up:
            with self.working():
                self.axis.wait(max(until_s - session.now.time_s, 0.0))
                self.axis.complete()

    def idle(self, duration_s: float) -> None:
        """Let a virtual clock run on, even after a trip."""
        with self.turn(patient=False, claim="nothing"):
            self.wait(duration_s)
            self.raise_failure()

    def conclude(self) -> Outcome:
        """End the segment, and go on reading the encoder if that can be done."""
        outcome = self._finish()
        if outcome and self.state == "off":
            self._watch()
        elif outcome and self.state == "tripped" and self._aftermath:
            with suppress(SettleError):
                self.session.begin([self._aftermath], powered=False, keep_time=True)
        return outcome or self.outcome or Outcome("stopped", None, None, None, {}, 0, 0, {})

    @property
    def _is_winding_up(self) -> bool:
        session = self.session
        return (
            session.active
            and not session.ended
            and (session.now.is_ending or session.now.is_halting)
        )

    def _timing(self) -> dict[str, Any]:
        session = self.session
        return {"timing": session.timing_summary(), "late_counts": by_octave(session.timing.late)}

    def _catch_up(self, *, patient: bool) -> None:
        """The loop halts and stops by itself; this takes note."""
        try:
            while patient and self._is_winding_up:
                self.session.advance()
        finally:
            if self.session.active and self.session.ended:
                self.conclude()
        if self.state == "tripped" and self._signal_number:
            self.state = "interrupted"

    @property
    def _signal_number(self) -> int | None:
        """This process's, or one that the loop's process got."""
        outcome = self.outcome
        return self.session.signals.received or (outcome.signal_number if outcome else None)

    def _finish(self) -> Outcome | None:
        if not self.session.active:
            return None
        with self.session.signals.deferred():
            outcome = self.axis.stop()
            if self.state == "tripped" and self.outcome:  # Only the reading on has ended.
                if outcome.trip or outcome.signal_number:
                    self._aftermath = None
                    self.outcome = replace(self.outcome, signal_number=outcome.signal_number)
                return outcome
            self._timing_at_trip = self._timing()
            if self.state == "enabled" or outcome.trip or outcome.signal_number:
                self.outcome, self._trip_reported = outcome, False
            if outcome.trip:
                self.trips.append(outcome.trip)
                blind = outcome.trip.name.startswith(_BLINDING_TRIPS)
                rate_hz = self.session.config.loop.rate
                self._aftermath = None if blind else Aftermath(self.history, rate_hz)
                self.on_trip(self._trip_watch.rows())
            ended_by: Standing = "interrupted" if outcome.signal_number else "off"
            self.state = "tripped" if outcome.trip else ended_by
            return outcome

    def _watch(self) -> None:
        """Go on reading the encoder, with the coil off."""
        self.state = "off"
        self._begin(powered=False)

    def _begin(self, *, powered: bool) -> None:
        self._trip_watch = TripWatch(self.history, self.session)
        self.session.begin([self._trip_watch], powered=powered, keep_time=True)

    def _trip_error(self) -> TripError | None:
        trip = self.outcome.trip if self.outcome else None
        return trip.error() if trip else None

    def raise_failure(self) -> None:
        if self.state == "tripped" and (error := self._trip_error()):
            self._trip_reported = True
            raise error
        if self.state == "interrupted" and self._signal_number:
            raise Interrupted(self._signal_number)


def _stopped() -> RefusedError:
    return RefusedError("the axis was stopped before the command was done", "give it again")
