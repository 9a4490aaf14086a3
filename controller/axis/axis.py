"""The commands of an axis. Every experiment, a sweep's case and `LiveAxis` go through these."""

import math
import threading
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from controller.axis.arrival import Arrival, Watch
from controller.axis.homing import routine
from controller.axis.homing.mover import Mover, Track
from controller.config.model import Config
from controller.kernel.codes import PROFILE, RAMP, RAW_STEP, STEP_OR_RAMP
from controller.kernel.planning import DRAG_SHARE, PROFILE_SHARES, plan_move
from controller.kernel.rows import Rows, Sink
from controller.runtime import preflight, program
from controller.runtime.feed import Feed
from controller.runtime.limits import countable_m_s
from controller.runtime.outcome import Outcome
from controller.runtime.program import FASTEST, Instruction, Pace
from controller.runtime.session import HaltedError, Session
from controller.support.errors import RefusedError
from hal.units import format_quantity

_GROWING_RESPONSE_TIMES = 200  # for which a swing may build up before it is called an oscillation


class RanDryError(HaltedError):
    """The host process did not keep up with a path, so the loop has halted."""

    REASON = "this PC did not keep up with the path, so the slider was halted"
    REMEDY = "close other programs, and follow it again"


class Plan(NamedTuple):
    """All zero for a raw step."""

    speed_m_s: float
    up_m_s2: float
    down_m_s2: float
    duration_s: float


class Axis:
    """An open session, in the words of motion.

    A command that returns an instruction only queues it; `complete` waits for all that are queued.
    Whatever waits raises SegmentEndedError after a trip, a signal or a stop, and HaltedError after
    a halt.
    """

    def __init__(self, session: Session) -> None:
        self.session, self.track = session, Track()
        self.orders, self._is_cancelled = 0, False
        self._lock = threading.RLock()

    # What can be known beforehand.

    def held_v(self, at_m: float) -> float:
        """What holds the slider there, under the load that is known by now."""
        session, limits = self.session, self.session.limits
        is_held = session.active and session.now.is_located and session.now.output_v != 0
        load_v = session.now.standing_v if is_held else limits.start_v
        return float(load_v + limits.spring_v_m * at_m)

    def plan(
        self, from_m: float, distance_m: float, shape: int = STEP_OR_RAMP, pace: Pace = FASTEST
    ) -> Plan:
        """As the loop will make it."""
        session, limits = self.session, self.session.limits
        planned = plan_move(limits, shape, distance_m, self.held_v(from_m), session.now.heat, *pace)
        plan = Plan(*map(float, planned))
        if shape != PROFILE:
            return plan
        tail_s = session.gains.tail_cycles / session.config.loop.rate
        return plan._replace(duration_s=plan.duration_s + float(tail_s))

    def check_target(self, target_m: float, what: str = "the target", remedy: str = "") -> None:
        """Refuse a target that is outside the travel, or that the coil cannot hold."""
        config, limits, shift_m = self.session.config, self.session.limits, self.session.now.shift_m
        preflight.check_inside_travel(what, target_m, config, limits.still_m, remedy, shift_m)
        preflight.check_spring(what, target_m, config, limits, shift_m)

    def check_pace(self, pace: Pace) -> None:
        """Refuse a speed that no move may have. One that is only not reached is no fault."""
        limits = self.session.limits
        bounds = {"limits.speed": PROFILE_SHARES[1] * float(limits.speed_m_s)}
        if limits.drag_v_s_m:
            spare_v = min(limits.high_v - limits.start_v, limits.start_v - limits.low_v)
            bounds["limits.output"] = DRAG_SHARE * float(spare_v / limits.drag_v_s_m)
        for key, most_m_s in bounds.items():
            if most_m_s * (1 + 1e-9) < pace.speed_m_s < math.inf:
                raise RefusedError(
                    f"speed = {format_quantity(pace.speed_m_s, 'm/s')} is more than the "
                    f"{format_quantity(most_m_s, 'm/s')} that a move may have on this rig",
                    f"go slower, or raise {key} if the rig can take it",
                )

    def check_step(self, from_m: float, distance_m: float, *, raw: bool = False) -> None:
        """Also refuse a step whose designed response would leave the travel, or lose counts."""
        session, response = self.session, self.session.design.response
        self.check_target(from_m + distance_m)
        if session.design.predicted_overshoot_percent > 0.01:
            plan = self.plan(from_m, distance_m, RAW_STEP if raw else STEP_OR_RAMP)
            peak_m = from_m + distance_m * _peak(
                response.time_s, response.position, plan, distance_m
            )
            remedy = "step by less, or ask for less controller.spec.overshoot"
            slack_m, shift_m = session.limits.still_m, session.now.shift_m
            preflight.check_inside_travel(
                "the overshoot", peak_m, session.config, slack_m, remedy, shift_m
            )
        most_m_s = countable_m_s(session.config, session.rig)
        if raw and abs(distance_m) * response.peak_speed > most_m_s:
            raise RefusedError(
                f"a raw step of {format_quantity(distance_m, 'm')} is faster than the "
                f"{format_quantity(most_m_s, 'm/s', 3)} that the counter can follow",
                "step by less, or leave out --raw",
            )

    # Commands that queue.

    def wait(self, duration_s: float, *, after_move: bool = False) -> Instruction:
        return self._send(program.wait(duration_s, after_move=after_move))

    def watch(self, duration_s: float, *, after_move: bool = False) -> Instruction:
        """Wait, for a measurement."""
        return self._send(program.wait(duration_s, after_move=after_move, judged=True))

    def wait_until_still(self, size_m: float, band_m: float | None = None) -> Instruction:
        """A short hold before a step, which lasts longer while the loop is taking up a load."""
        session, response_s = self.session, self.session.design.response_time_s
        noise_m = 4 * session.config.encoder.resolution + 5 * session.rig.noise_m
        band_m = band_m or abs(size_m) * session.design.spec.criterion / 100
        tolerance_m, most_s = noise_m + 2e-3 * band_m, 10 * response_s + session.design.adapting_s
        # A slow tone is quiet each time that it passes through zero.
        turns_s = [math.pi / tone.rad_s for tone in session.design.linear.tones]
        quiet_s = max([0.2 * response_s, *turns_s])
        return self._send(
            program.wait_until_still(tolerance_m, quiet_s, most_s, harmless_m=0.1 * band_m)
        )

    def step(self, distance_m: float, *, raw: bool = False, profile: bool = False) -> Instruction:
        """Step the target. A step that would saturate becomes a ramp, unless it is to be `raw`."""
        shape = PROFILE if profile else RAW_STEP if raw else STEP_OR_RAMP
        return self._send(program.move(distance_m, shape, relative=True))

    def move(self, to_m: float, pace: Pace = FASTEST) -> Instruction:
        return self._send(program.move(to_m, PROFILE, pace))

    def inject(self, offset_v: float = 0.0) -> Instruction:
        """Add this to the law's output from now on."""
        return self._send(program.inject(offset_v))

    def retune(self, config: Config, *, at_model: bool = False) -> Instruction:
        return self._send(self.session.retuning(config, at_model=at_model))

    def test_polarity(self) -> Instruction:
        return self._send(program.test_polarity())

    def order(self, to_m: float, pace: Pace = FASTEST, *, profile: bool = True) -> int:
        """Replace the move under way, ahead of the queue. Return the order's number."""
        shape = PROFILE if profile else STEP_OR_RAMP if pace == FASTEST else RAMP
        with self._lock:
            self.orders += 1
            self.session.order(program.move(to_m, shape, pace))
            return self.orders

    # Commands that wait.

    def complete(self, stage: str = "", expected_s: float = 0.0) -> None:
        """Wait for all that is queued. `stage` is shown as progress."""
        self.session.perform((), stage, expected_s)
        if self._is_cancelled:
            raise HaltedError

    def perform(self, *instructions: Instruction, stage: str = "") -> Instruction:
        """Queue these, wait for them, and return the last."""
        for instruction in instructions:
            self._send(instruction)
        self.complete(stage)
        return instructions[-1]

    def follow(self, pieces: Iterable[Rows], count: int, sinks: Sequence[Sink], stage: str) -> None:
        """Stream `count` points from the present target. The sinks get the rows meanwhile."""
        session = self.session
        feed = Feed(session.block, pieces)
        with session.attached(sinks):
            following = self._send(program.follow(count))
            session.perform((), stage, count / session.config.loop.rate, feed.top_up)
        self.complete()
        if following.timed_out:
            raise RanDryError

    def enable(self, start_m: float | None, reach_m: Sequence[float] = ()) -> None:
        """Home if need be, and hold at `start_m`. Call this once the session cycles, powered.

        `reach_m` are the places that the slider is later to be sent to at speed.
        """
        session = self.session
        if session.config.homing.is_set and start_m is not None:
            routine.home(Mover(session, self.track, self.perform), start_m, reach_m)
        elif start_m is not None:
            self.test_polarity()
            self.perform(program.engage(start_m), stage="going to the start")

    def verify(
        self, arrival: Arrival | None = None, *, switch_off: bool = False, expected_s: float = 0.0
    ) -> bool:
        """Once all that is queued is done: is the slider settled, and will it stay so?

        Nothing else may call a run or a move a success. It trips unless the loop is steady and the
        feedback alive. With `arrival`, it returns whether the slider stays at that order's target.
        With `switch_off`, the ending tests the feedback, and `stop` tells how that went.
        """
        session, stage = self.session, "running" if expected_s else ""
        timeout_s = _GROWING_RESPONSE_TIMES * session.design.response_time_s
        watch = arrival and Watch(session, self.perform, lambda: self.orders == arrival.order)
        if arrival and watch and not watch.sees(arrival):
            return False
        steady = self._send(program.verify(timeout_s, switch_off=switch_off))
        if arrival and watch:
            return watch.error_m(0.0) <= arrival.band_m and self.orders == arrival.order
        self.complete(stage, expected_s)
        if not switch_off:
            session.measured_until_s = max(steady.started_s, session.now.time_s)
            self.perform(program.test_feedback())
        return True

    def halt(self) -> None:
        """Come to rest and hold. Safe from any thread; commands raise until `take_commands`."""
        with self._lock:
            self._is_cancelled = True
            self.session.halt()

    def take_commands(self) -> None:
        self._is_cancelled = False

    def stop(self) -> Outcome:
        """Brake, set the slider down if it would fall, and switch off."""
        outcome, now = self.session.finish(), self.session.now
        is_count_lost = outcome.stop_reason.startswith(("encoder_", "non_finite"))
        if outcome.trip and (outcome.braking != "at_rest" or now.is_reversed or is_count_lost):
            self.track = Track(has_lost_count=now.index_m is not None)
        return outcome

    def _send(self, instruction: Instruction) -> Instruction:
        with self._lock:
            if self._is_cancelled:
                raise HaltedError
            self.session.send([instruction])
        return instruction


def _peak(time_s: np.ndarray, step: np.ndarray, plan: Plan, distance_m: float) -> float:
    """Of the designed response to this move, as a share of it."""
    if not plan.duration_s:
        return float(step.max())
    away, back = (plan.up_m_s2, plan.down_m_s2)[:: int(math.copysign(1, distance_m))]
    ramp_s = np.linspace(0, plan.duration_s, 200)
    speed = np.minimum(np.minimum(away * ramp_s, back * ramp_s[::-1]), plan.speed_m_s)
    later_s = plan.duration_s + time_s[:: max(len(time_s) // 400, 1)]
    responses = np.interp(later_s[:, None] - ramp_s, time_s, step)
    return float((responses @ speed).max() / speed.sum())
