"""The commands of an axis. Every experiment, a sweep's case and `LiveAxis` go through these."""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.axis.homing import routine
from controller.axis.homing.mover import Mover, Track
from controller.config.model import Config
from controller.kernel.codes import PROFILE, RAW_STEP, STEP_OR_RAMP
from controller.kernel.parameters import LOWEST_MODE_HZ
from controller.kernel.planning import plan_move
from controller.runtime import preflight, program
from controller.runtime.gains import gains_record
from controller.runtime.limits import countable_m_s
from controller.runtime.outcome import Outcome
from controller.runtime.program import Instruction
from controller.runtime.session import HaltedError, Session
from controller.support.errors import RefusedError
from hal.units import format_quantity

_SETTLING_RESPONSE_TIMES = 10  # in which a move must enter its band
_GROWING_RESPONSE_TIMES = 200  # for which a swing may build up before it is called an oscillation
_LOOKS = 4  # in the shortest time for which a slider is watched in its band


class Plan(NamedTuple):
    """All zero for a raw step."""

    speed_m_s: float
    up_m_s2: float
    down_m_s2: float
    duration_s: float


class Axis:
    """An open session, in the words of motion.

    A command that returns an instruction only queues it; `complete` waits for all that are queued.
    Whatever waits raises StretchEndedError after a trip, a signal or a stop, and HaltedError after
    a halt.
    """

    def __init__(self, session: Session) -> None:
        self.session, self.track = session, Track()
        self._is_cancelled = False
        self._lock = threading.RLock()

    # What can be known beforehand.

    def plan(self, from_m: float, distance_m: float, shape: int = STEP_OR_RAMP) -> Plan:
        """As the loop will make it, under the load that is known by now."""
        session, limits = self.session, self.session.limits
        is_held = session.active and session.now.is_located and session.now.output_v != 0
        load_v = session.now.standing_v if is_held else limits.start_v
        held_v = load_v + limits.spring_v_m * from_m
        plan = Plan(*map(float, plan_move(limits, shape, distance_m, held_v, session.now.heat)))
        if shape != PROFILE:
            return plan
        tail_s = gains_record(session.design).tail_cycles / session.config.loop.rate
        return plan._replace(duration_s=plan.duration_s + float(tail_s))

    def check_target(self, target_m: float) -> None:
        """Refuse a target that is outside the travel, or that the coil cannot hold."""
        config, limits = self.session.config, self.session.limits
        preflight.check_inside_travel("the target", target_m, config, limits.still_m)
        preflight.check_spring("the target", target_m, config, limits)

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
            slack_m = session.limits.still_m
            preflight.check_inside_travel("the overshoot", peak_m, session.config, slack_m, remedy)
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
        return self._send(
            program.wait_until_still(
                noise_m + 2e-3 * band_m, 0.2 * response_s, 10 * response_s, harmless_m=0.1 * band_m
            )
        )

    def step(self, distance_m: float, *, raw: bool = False) -> Instruction:
        """Step the target. A step that would saturate becomes a ramp, unless it is to be `raw`."""
        shape = RAW_STEP if raw else STEP_OR_RAMP
        return self._send(program.move(distance_m, shape, relative=True))

    def move(self, to_m: float, *, profile: bool = True) -> Instruction:
        return self._send(program.move(to_m, PROFILE if profile else STEP_OR_RAMP))

    def inject(self, offset_v: float = 0.0) -> Instruction:
        """Add this to the law's output from now on."""
        return self._send(program.inject(offset_v))

    def retune(self, config: Config, *, at_model: bool = False) -> Instruction:
        return self._send(self.session.retuning(config, at_model=at_model))

    def test_polarity(self) -> Instruction:
        return self._send(program.test_polarity())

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
        self, band_m: float | None = None, *, switch_off: bool = False, expected_s: float = 0.0
    ) -> bool:
        """Once all that is queued is done: is the slider settled, and will it stay so?

        Nothing else may call a run or a move a success. It trips unless the loop is steady and the
        feedback alive. With `band_m`, it returns whether the slider stays that near to its target.
        With `switch_off`, the ending tests the feedback, and `stop` tells how that went.
        """
        session, stage = self.session, "running" if expected_s else ""
        timeout_s = _GROWING_RESPONSE_TIMES * session.design.response_time_s
        if band_m is not None and not self._stays_within(band_m):
            return False
        steady = self._send(program.verify(timeout_s, switch_off=switch_off))
        if band_m is not None:
            last = self.perform(program.watch(0.0))
            return max(-last.from_m, last.to_m) <= band_m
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

    def _stays_within(self, band_m: float) -> bool:
        """The nearer to the band's edge the slider comes, the longer it is watched.

        That is one response time on the target, and ten at the edge, so that a slider that is only
        passing through, or that hunts or hums beyond the band, is seen to leave it.
        """
        session, response_s = self.session, self.session.design.response_time_s
        look_s = max(response_s, 1 / LOWEST_MODE_HZ, 8 / session.config.loop.rate) / _LOOKS
        self._send(program.test_feedback_after_move())
        give_up_s = (
            self.perform(program.watch(0.0)).started_s + _SETTLING_RESPONSE_TIMES * response_s
        )
        shares: list[float] = []  # of the band, the newest first
        while shares or session.now.time_s < give_up_s:
            look = self.perform(program.watch(look_s))
            share = max(-look.from_m, look.to_m) / band_m
            shares = [share, *shares] if share <= 1 else []
            peaks = np.maximum.accumulate(shares) if shares else ()
            if any(count >= _LOOKS * (1 + 9 * peak) for count, peak in enumerate(peaks, 1)):
                return True
        return False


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
