"""A small push that takes itself back, under the hold. Most rigs show their direction at once.

The loop's own check is surer, and has the last word on any other answer. But it lets the slider
drift, and then catches it with gains that an unknown mode can make unstable.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.experiments.commissioning.holding import Hold
from controller.experiments.commissioning.tape import Tape
from controller.identification.record import Signals
from controller.metrics.response import Floats
from controller.runtime import program
from controller.runtime.session import Session

_PUSHES = ((1, 1), (-1, 2), (1, 1))  # signs and lengths: a free slider ends at rest where it began
_PUSH_TIMES_POLE = 0.125  # Over before the hold has had much say.
_REACH = 30  # still bands
_LONGEST_DELAY_S = 0.03
_LATE_ODDS = 4.0  # against a late answer, which ringing can mimic
_CLEAR_RATIO = 2.0
_LEAST_GAIN_SHARE = 0.02


class _Answer(NamedTuple):
    left_m: float
    gain: float
    doubt: float  # the motion that is left over, in b's unit


def answers_rightly(session: Session, tape: Tape, hold: Hold, most_v: float, most_m: float) -> bool:
    push_s = hold.period_s * math.ceil(_PUSH_TIMES_POLE / hold.pole_rad_s / hold.period_s)
    reach_m = min(_REACH * session.limits.still_m, most_m)
    push_v = min(reach_m / (hold.plant_gain * push_s**2), most_v)
    steps = [program.wait(push_s / 4)]
    for sign, length in _PUSHES:
        steps += [program.inject(sign * push_v), program.wait(length * push_s)]
    session.perform([*steps, program.inject(), program.wait(hold.delay_s + push_s / 4)])
    if session.block.loop.direction.checked:  # The loop has asked by itself meanwhile.
        return True
    noise_m = math.hypot(session.rig.noise_m, 0.3 * session.config.encoder.resolution)
    least = _LEAST_GAIN_SHARE * hold.plant_gain

    def best(first_s: float, last_s: float, *, sprung: bool = False) -> _Answer:
        rows = tape.since(steps[0].started_s)
        slots = round(float(np.ptp(rows["time_s"])) / hold.period_s) + 1
        delays_s = np.linspace(first_s, hold.delay_s + last_s, 41)
        fits = _fits(Signals.of(rows, hold.period_s, slots), delays_s, noise_m, sprung=sprung)
        return min(fits, default=_Answer(math.inf, 0.0, math.inf))

    # A spring can turn the slider round, and so can a delay of half the nudge.
    answers = [best(0.0, push_s / 2), best(0.0, push_s / 4, sprung=True)]
    is_silent = max(abs(answers[0].gain), answers[0].doubt) < 10 * least
    if is_silent or _LATE_ODDS * best(push_s / 2, 3 * push_s).left_m < min(answers).left_m:
        session.perform([program.wait(_LONGEST_DELAY_S)])
        answers = [best(0.0, _LONGEST_DELAY_S)]
    return any(each.gain > max(_CLEAR_RATIO * each.doubt, least) for each in answers)


def _fits(signals: Signals, delays_s: Floats, noise_m: float, *, sprung: bool) -> Iterator[_Answer]:
    """Of ÿ = b·u(t − delay) + load, less k·y if `sprung`. Any motion at the start drops out."""
    if signals.missed_share > 0.5:
        return
    time_s = signals.time_s
    columns = np.vander(time_s / time_s[-1], 3)
    if sprung:
        summed_m = np.cumsum(signals.position_m - signals.position_m[0])
        columns = np.column_stack([columns, np.cumsum(summed_m) - summed_m])
    free = np.linalg.qr(columns)[0]
    moved = signals.position_m - free @ (free.T @ signals.position_m)
    for delay_s in delays_s.tolist():
        driven = np.interp(time_s, signals.slots_s, signals.driven_m(delay_s, signals.output_v[0]))
        driven -= free @ (free.T @ driven)
        if size := float(np.linalg.norm(driven)):
            gain = float(driven @ moved) / size**2
            left_m = float(np.linalg.norm(moved - gain * driven))
            beyond_noise_m2 = max(left_m**2 - len(time_s) * noise_m**2, 0.0)
            doubt = math.sqrt(beyond_noise_m2 + 25 * noise_m**2) / size
            yield _Answer(math.sqrt(beyond_noise_m2 + 0.01 * left_m**2), gain, doubt)
