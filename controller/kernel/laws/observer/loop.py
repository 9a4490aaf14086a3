"""The observer's loop for given gains, and the filters that shape its reference."""

import cmath
import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from controller.kernel.laws.observer.feedback import Feedback
from controller.kernel.laws.observer.model import LOAD, MASS, Model, check
from controller.support.errors import RefusedError
from controller.systems.linear import Floats, Plant, StateSpace

_TRIPLE_POLE_YIELD = 2 / math.e**2  # A step of load moves that loop by this over the pole squared.


class Section(NamedTuple):
    """Two zeros over two poles, with a gain of exactly 1 at rest. Its states are p and v.

    With a = input − p − braking·v it gives p + speed·v + push·a; then p += pace·v, v += pace·a.
    """

    pace: float
    braking: float
    speed: float
    push: float

    @classmethod
    def of(cls, zeros: tuple[float, float], poles: tuple[complex, complex]) -> "Section":
        """`zeros` are the sum and the product of 1 − z; `poles` are each 1 − z."""
        pace = math.sqrt((poles[0] * poles[1]).real)
        total, product = zeros
        return cls(pace, sum(poles).real / pace, pace * total / product, pace**2 / product)

    @property
    def system(self) -> StateSpace:
        pace, braking, speed, push = self
        return StateSpace(
            np.array([[1, pace], [-pace, 1 - pace * braking]]),
            np.array([[0.0], [pace]]),
            np.array([1 - push, speed - push * braking]),
            np.array([push]),
        )

    @property
    def lag_cycles(self) -> float:
        """How far its output trails a steady ramp."""
        return (self.braking - self.speed) / self.pace


class FeedbackLoop:
    """input = forward·shaped − regulator·x, where x is the observer's estimate."""

    def __init__(self, plant: Plant, feedback: Feedback) -> None:
        self.model = model = Model(plant, math.sqrt(feedback.regulator * feedback.observer))
        self.regulator = model.regulator(feedback.regulator, feedback.mode_damping)
        self.observer = model.observer(feedback.observer, feedback.mode_tracking)
        self._regulated = model.step - np.outer(model.drive, self.regulator)
        self._kept = np.eye(model.size) - np.outer(self.observer, model.sensed)

        # The states at rest at position 1, and while passing position 0 at 1 in each cycle.
        self._unloaded = np.arange(model.size) != LOAD
        resting = self._steady(model.drive)
        self.forward = 1 / float(model.sensed @ resting)
        self.resting = resting * self.forward
        trailing = self._steady(-self.resting)
        self.lag_cycles = -float(model.sensed @ trailing)
        self.moving = trailing + self.lag_cycles * self.resting

    def _steady(self, pushed: Floats) -> Floats:
        change = (np.eye(self.model.size) - self._regulated)[self._unloaded][:, self._unloaded]
        return np.insert(np.linalg.solve(change, pushed[self._unloaded]), LOAD, 0.0)

    @cached_property
    def system(self) -> StateSpace:
        model, regulated = self.model, self._regulated
        return StateSpace(
            regulated @ self._kept,
            np.column_stack([model.drive * self.forward, regulated @ self.observer]),
            -model.volts * self.regulator @ self._kept,
            model.volts * np.array([self.forward, -self.regulator @ self.observer]),
        )

    @cached_property
    def like_pole_rad_s(self) -> float:
        """The triple pole of an IPD loop that gives way as far to a step of load."""
        model = self.model
        # The true state, and the error of its prediction.
        blind = np.outer(model.drive, self.regulator) @ self._kept
        step = np.block([[self._regulated, blind], [0 * blind, model.step @ self._kept]])
        state, farthest = np.zeros(2 * model.size), 0.0
        state[[LOAD, model.size + LOAD]] = 1.0
        cycles = 0
        while cycles * model.plant.period_s * model.rate < 20:
            for _ in range(16):
                state = step @ state
                farthest = max(farthest, abs(model.sensed @ state[: model.size]))
            step, cycles = step @ step, 2 * cycles + 16
        return model.rate * math.sqrt(_TRIPLE_POLE_YIELD / farthest)

    def sections(self, pole_rad_s: float, damping: float) -> list[Section]:
        """They cancel the regulator's poles, and put the wanted ones in their place."""
        period_s = self.model.plant.period_s
        swing = cmath.sqrt(damping**2 - 1)
        pair = [1 - cmath.exp(pole_rad_s * period_s * (way * swing - damping)) for way in (1, -1)]
        real = lag_pace(pole_rad_s, damping, period_s)
        return [
            Section.of(zeros, (real, real) if index else (pair[0], pair[1]))
            for index, zeros in enumerate(self._regulator_pairs)
        ]

    @cached_property
    def _regulator_pairs(self) -> list[tuple[float, float]]:
        """The sum and the product of 1 − z for each pair of poles, slowest first."""
        change = np.eye(self.model.size) - self._regulated
        poles = list(np.linalg.eigvals(change[self._unloaded][:, self._unloaded]))
        for own in np.linalg.eigvals(np.eye(LOAD) - self.model.step[:LOAD, :LOAD]):
            poles.pop(int(np.argmin(np.abs(np.array(poles) - own))))  # The delay stays.
        pairs = [(2 * pole.real, abs(pole) ** 2) for pole in poles if pole.imag > 0]
        pairs = sorted(pairs, key=lambda pair: pair[1])[: len(poles) // 2]
        real = sorted(pole.real for pole in poles if pole.imag == 0)
        pairs += [(one + two, one * two) for one, two in zip(real[::2], real[1::2], strict=False)]
        return sorted(pairs, key=lambda pair: pair[1])

    @property
    def speed_per_state(self) -> float:
        """The velocity in m/s, for each unit of the mass's velocity state."""
        return 1 / float(self.moving[MASS + 1] * self.model.plant.period_s)


def lag_pace(pole_rad_s: float, damping: float, period_s: float) -> float:
    """1 − z of each real pole."""
    return -math.expm1(-pole_rad_s / damping * period_s)


@lru_cache(maxsize=64)
def feedback_loop(plant: Plant, feedback: Feedback) -> FeedbackLoop:
    check(plant)
    try:
        return FeedbackLoop(plant, feedback)
    except (np.linalg.LinAlgError, ValueError, OverflowError):
        raise RefusedError(
            f"no observer has the poles {feedback.regulator:g} and {feedback.observer:g} rad/s",
            "replace `controller.gains` by running `settle design`",
        ) from None
