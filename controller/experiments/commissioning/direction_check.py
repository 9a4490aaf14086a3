"""The first thing that an unknown rig is asked: which way does a small push move the slider?"""

import copy
import math

import numpy as np

from controller.experiments.commissioning.direction import NUDGE, Answer, fit_answer
from controller.experiments.commissioning.quality import MANY_MISSED, QUIETEN, Flaw
from controller.experiments.commissioning.record import Signals
from controller.experiments.commissioning.tape import Tape
from controller.runtime import program
from controller.runtime.parameters import gains_record
from controller.runtime.session import Session, StretchEndedError
from controller.runtime.trips import Trip
from hal.units import format_quantity

# In still bands: too small for the frozen-encoder trip, so that the nudge runs to its end.
_FIRST_REACH = 30
_GROWTH = 4
_MOST_NUDGES = 6
_PUSH_TIMES_POLE = 0.125  # Over before the holding loop has had much say.
_LEAST_COUNTS = 3


class DirectionCheck:
    """`push_v` and `moved_m` are of the last nudge. `reversed` is set if that ended the run."""

    def __init__(self, session: Session, tape: Tape) -> None:
        self._session, self._tape = session, tape
        self.push_v = self.moved_m = 0.0
        self.reversed: Trip | None = None

    def perform(self, pole_rad_s: float, most_v: float, most_m: float) -> Answer | Flaw:
        """Nudge; more slowly and then harder, while the answer is lost in ringing or noise."""
        session = self._session
        model, reach_m = session.design.model, _FIRST_REACH * session.limits.still_m
        push_s = model.period_s * math.ceil(_PUSH_TIMES_POLE / pole_rad_s / model.period_s)
        longest_s = 2 * push_s
        for _ in range(_MOST_NUDGES):
            metres_per_volt = model.plant_gain * push_s**2
            self.push_v = min(min(reach_m, most_m) / metres_per_volt, most_v)
            signals = self._nudge(push_s)
            answer = fit_answer(signals, (0.0, model.delay_s + push_s))
            verdict = answer.verdict(model.plant_gain)
            late = answer.delay_s > model.delay_s + push_s / 2
            if verdict != "dead" and late and push_s < longest_s:
                verdict = "unclear"  # Ringing, half a swing on, looks like the other sign.
            if verdict == "right":
                return answer
            if verdict == "reversed":
                self._stop_reversed(answer)
            if signals.missed_share >= MANY_MISSED:  # The motion may have gone unseen.
                continue
            if verdict == "dead":
                return self._no_answer(self.push_v * metres_per_volt)
            reach_m, push_s = _GROWTH * reach_m, longest_s
        return Flaw("noise or ringing hides which way the coil pushes", QUIETEN)

    def _nudge(self, push_s: float) -> Signals:
        model = self._session.design.model
        steps = [program.wait(push_s / 4)]
        for sign, length in NUDGE:
            steps += [program.inject(sign * self.push_v), program.wait(length * push_s)]
        self._session.perform([*steps, program.inject(), program.wait(model.delay_s + push_s / 4)])
        rows = self._tape.since(steps[0].started_s)
        slots = round(np.ptp(rows["time_s"]) / model.period_s) + 1
        signals = Signals.of(rows, model.period_s, slots)
        self.moved_m = float(np.max(np.abs(signals.position_m - signals.position_m[0])))
        return signals

    def _no_answer(self, due_m: float) -> Flaw:
        push = f"a push of {format_quantity(self.push_v, 'V', 2)}"
        counts = due_m / self._session.config.encoder.resolution
        if counts < _LEAST_COUNTS:
            return Flaw(
                f"the encoder is too coarse: {push} is worth {counts:.1f} counts",
                "use a finer encoder, or raise --amplitude and --excursion",
            )
        if self.moved_m > 2 * self._session.limits.still_m:
            return Flaw(
                f"the coil is dead: the slider moves, but {push} makes no difference",
                "check the coil's cable, and the amplifier's power and enable",
            )
        return Flaw(
            f"{push} should have moved the slider by {format_quantity(due_m, 'm', 2)}, but the "
            "reading stood still: a dead coil, a dead encoder or a blocked slider",
            "with the coil off, move the slider by hand: if the reading follows, check the coil's "
            "cable and the amplifier's enable; if the slider sticks, the air supply",
        )

    def _stop_reversed(self, answer: Answer) -> None:
        """Brake with the sign turned round. Cutting the output would leave the slider coasting."""
        session = self._session
        limits = copy.copy(session.limits)
        for name in ("brake_kd", "brake_kp", "brake_lead"):
            setattr(limits, name, -getattr(limits, name))
        self.reversed = Trip(
            "reversed_polarity",
            f"a push of {format_quantity(self.push_v, 'V', 2)} moved the slider the wrong way",
            "reversed polarity: the encoder and the coil disagree on which way is forward",
            "toggle encoder.invert or coil.invert (one of them), or swap the coil's leads",
            float(session.block.loop.time_s),
            answer.plant_gain,
            0.0,
            "m/(s²·V)",
        )
        session.perform([program.retune(gains_record(session.design), limits), program.end()])
        raise StretchEndedError
