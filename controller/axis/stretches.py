"""The states of a live axis. Each is a stretch of cycles, with the coil on or off.

Commands take turns. A stop does not wait for its turn, and cancels every command given before it.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from controller.axis.history import Aftermath, History
from controller.axis.status import LiveStatus, State, by_octave
from controller.runtime import program
from controller.runtime.outcome import Outcome
from controller.runtime.program import Instruction
from controller.runtime.session import Session, StretchEndedError
from controller.runtime.trips import Trip
from controller.support.errors import Interrupted, RefusedError, TripError
from hal.errors import SettleError

_RECORDER_POLL_S = 0.005
_TRIPS_KEPT = 100
_BLINDING_TRIPS = ("encoder_", "loop_died")


class Stretches:
    def __init__(self, session: Session, history: History) -> None:
        self.session, self.history = session, history
        self.state: State = "off"
        self.outcome: Outcome | None = None  # of the last stretch that was enabled, or that failed
        self.trips: deque[Trip] = deque(maxlen=_TRIPS_KEPT)
        self.stops = self._turn_stops = 0
        self._trip_reported = False
        self._aftermath: Aftermath | None = None  # while a tripped axis can still be read
        self._timing_at_trip: dict[str, Any] = {}
        self._lock = threading.RLock()
        session.begin([history], powered=False)

    @contextmanager
    def turn(self, stops: int | None = None) -> Iterator[None]:
        """Wait for the command before. `stops` is the count when this one was given."""
        stops = self.stops if stops is None else stops
        with self._lock:
            self._catch_up()
            self._turn_stops = stops
            if stops != self.stops:
                raise _stopped()
            yield

    def require(self, *states: State) -> None:
        if self.state in states:
            return
        self._raise_failure()
        raise {
            "off": RefusedError("the coil is off", "enable it first"),
            "enabled": RefusedError("the coil is enabled", "stop first"),
        }.get(self.state, RefusedError("the axis is closed", "open a new one"))

    def enable(self) -> None:
        if self.session.block.loop.monitor.heat > 1:
            raise RefusedError("the coil is still too hot", "let it cool")
        self._finish()
        self.require("off")
        try:
            if self._turn_stops != self.stops:
                raise _stopped()
            self.state = "enabled"
            self.session.begin([self.history], keep_time=True)
            self.outcome = None
            if self._turn_stops != self.stops:  # `begin` wipes a stop that came meanwhile.
                self.session.ask_to_stop()
        finally:
            if not self.session.active:
                self._watch()

    def perform(self, instructions: Sequence[Instruction]) -> None:
        """Return once they are done and their rows are in the history."""
        session, loop = self.session, self.session.block.loop
        with self.working():
            session.perform(instructions)
            last_cycle = int(loop.cycles)
            # The cycle that finished the instruction may not have given its row yet.
            while session.clock == "realtime" and not session.ended:
                if loop.rows_taken + loop.rows_lost > last_cycle:
                    break
                time.sleep(_RECORDER_POLL_S)
            if session.ended or loop.stop or loop.trip.code:
                raise StretchEndedError

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around whatever waits for the loop. If the stretch ends meanwhile, it raises why."""
        try:
            yield
        except StretchEndedError:
            self._conclude()
            self._raise_failure()
            raise _stopped() from None
        except BaseException:  # As when a notebook's cell is interrupted.
            self._conclude()
            raise

    def stop(self, *, wait: bool) -> None:
        self.stops += 1
        self.session.ask_to_stop()
        if wait:
            with self._lock:
                self._conclude()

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
        self.stop(wait=False)
        with self._lock:
            self._finish()
            self.state = "closed"
            reported, self._trip_reported = self._trip_reported, True
            return None if reported else self._trip_error()

    def status(self) -> LiveStatus:
        """Never waits for a command."""
        if self._lock.acquire(blocking=False):
            try:
                self._catch_up()
            finally:
                self._lock.release()
        session, loop, state, outcome = (
            self.session,
            self.session.block.loop,
            self.state,
            self.outcome,
        )
        if state == "enabled" and (loop.stop or loop.trip.code):
            state = "stopping"
        trip = outcome.trip if outcome else None
        self._trip_reported |= trip is not None
        return LiveStatus(
            state=state,
            time_s=self.history.newest_s,
            position_m=session.position_m,
            reference_m=float(loop.reference.target_m),
            output_v=float(loop.output_v),
            heat=float(loop.monitor.heat),
            trip=trip,
            braking=outcome.braking if outcome else None,
            homed=session.is_homed if session.config.homing.is_set else None,
            position_is_live=state in ("off", "enabled", "stopping") or session.active,
            **(self._timing_at_trip if trip else self._timing()),
        )

    def idle(self, duration_s: float) -> None:
        """Let a virtual clock run on, even after a trip."""
        with self.turn():
            if self.session.active:
                self.perform([program.wait(duration_s)])
            self._raise_failure()

    def _timing(self) -> dict[str, Any]:
        session, loop = self.session, self.session.block.loop
        counts = int(loop.cycles), int(loop.missed), session.fresh_share
        summary = session.timing.summary(session.config.loop.period_ns, *counts)
        return {"timing": summary, "late_counts": by_octave(session.timing.late)}

    def _catch_up(self) -> None:
        """The loop stops by itself; this only takes note. On the virtual clock it also brakes."""
        session = self.session
        if session.ended or (session.clock == "virtual" and session.block.loop.stop):
            self._conclude()
        if self.state == "tripped" and self._signal_number:
            self.state = "interrupted"

    @property
    def _signal_number(self) -> int | None:
        """The front's, or one that the loop's process got."""
        outcome = self.outcome
        return self.session.signals.received or (outcome.signal_number if outcome else None)

    def _conclude(self) -> None:
        if self.session.active:
            self._finish()
            if self.state == "off":
                self._watch()
            elif self.state == "tripped" and self._aftermath:
                with suppress(SettleError):
                    self.session.begin([self._aftermath], powered=False, keep_time=True)

    def _finish(self) -> None:
        if not self.session.active:
            return
        with self.session.signals.deferred():
            outcome = self.session.finish()
            if self.state == "tripped" and self.outcome:  # Only the reading on has ended.
                if outcome.trip or outcome.signal_number:
                    self._aftermath = None
                    self.outcome = replace(self.outcome, signal_number=outcome.signal_number)
                return
            self._timing_at_trip = self._timing()
            if self.state == "enabled" or outcome.trip or outcome.signal_number:
                self.outcome, self._trip_reported = outcome, False
            if outcome.trip:
                self.trips.append(outcome.trip)
                blind = outcome.trip.name.startswith(_BLINDING_TRIPS)
                rate_hz = self.session.config.loop.rate
                self._aftermath = None if blind else Aftermath(self.history, rate_hz)
            ended_by: State = "interrupted" if outcome.signal_number else "off"
            self.state = "tripped" if outcome.trip else ended_by

    def _watch(self) -> None:
        """Go on reading the encoder, with the coil off."""
        self.state = "off"
        self.session.begin([self.history], powered=False, keep_time=True)

    def _trip_error(self) -> TripError | None:
        trip = self.outcome.trip if self.outcome else None
        return trip.error() if trip else None

    def _raise_failure(self) -> None:
        if self.state == "tripped" and (error := self._trip_error()):
            self._trip_reported = True
            raise error
        if self.state == "interrupted" and self._signal_number:
            raise Interrupted(self._signal_number)


def _stopped() -> RefusedError:
    return RefusedError("the axis was stopped before the command was done", "enable it again")
