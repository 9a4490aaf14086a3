"""The direction check: a small push that takes itself back, and what the slider made of it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controller.experiments.commissioning.record import Signals

# Signs and lengths. A free slider ends at rest where it began, whichever way it is wired.
NUDGE = ((1, 1), (-1, 2), (1, 1))

_DELAYS_TRIED = 21
_ENOUGH_READINGS = 100
_CLEAR_RATIO = 3.0
_LEAST_GAIN_SHARE = 0.02


@dataclass(frozen=True)
class Answer:
    """A rough ÿ = b·u(t − delay) + load. `doubt` is the motion that is left over, in b's unit."""

    plant_gain: float
    delay_s: float
    doubt: float

    def verdict(self, believed_gain: float) -> Literal["right", "reversed", "dead", "unclear"]:
        least = _LEAST_GAIN_SHARE * believed_gain
        if abs(self.plant_gain) > max(_CLEAR_RATIO * self.doubt, least):
            return "right" if self.plant_gain > 0 else "reversed"
        return "dead" if self.doubt < 2 * least else "unclear"


def fit_answer(signals: Signals, delays_s: tuple[float, float]) -> Answer:
    """The best fit with a delay in this range. A load, and any motion at the start, drop out."""
    time_s, slots_s = signals.time_s, signals.slots_s
    if len(time_s) < min(len(slots_s) / 2, _ENOUGH_READINGS):
        return Answer(0.0, 0.0, math.inf)
    free = np.linalg.qr(np.vander(time_s / time_s[-1], 3))[0]
    moved = signals.position_m - free @ (free.T @ signals.position_m)
    fits = []
    for delay_s in np.linspace(*delays_s, _DELAYS_TRIED).tolist():
        driven = np.interp(time_s, slots_s, signals.driven_m(delay_s, signals.output_v[0]))
        driven -= free @ (free.T @ driven)
        size = float(np.linalg.norm(driven))
        if size > 0:
            gain = float(driven @ moved) / size**2
            left_m = float(np.linalg.norm(moved - gain * driven))
            fits.append((left_m, Answer(gain, delay_s, left_m / size)))
    return min(fits, key=lambda fit: fit[0])[1] if fits else Answer(0.0, 0.0, math.inf)
