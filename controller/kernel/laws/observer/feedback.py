"""Choosing the feedback for a settling time: stiff against a load, and far from instability.

The regulator and the observer are designed apart, so a few dozen of each make hundreds of loops.
Each loop is judged by its frequency response, on the plant and on ones whose resonances have moved.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.kernel.laws.observer.model import Model
from controller.systems.law import UnreachableError
from controller.systems.linear import Floats, Plant, StateSpace, near_resonances

_RATE_TIMES_SETTLING = 5.0
# In multiples of that rate. Slower feedback would not mend an error within the settling time, and
# faster would pass on more noise than IPD does.
_REGULATORS = (0.35, 0.5, 0.7, 1.0, 1.5, 2.5, 5.0)
_OBSERVERS = (0.5, 0.7, 1.0, 1.5, 2.5, 4.0, 6.5, 10.0)
_PRODUCTS = (1.0, 10.0)
_MODE_DAMPINGS = (0.2, 1.0, 3.0)
_MODE_TRACKINGS = (0.1, 0.5, 2.0)

_MOST_SENSITIVITY = 1.9  # leaves a rig some room under 6 dB
_SHIFTS = (0.9, 1.1, 0.96, 1.04)
_AS_BAD_AS_UNSTABLE = 20.0  # a peak sensitivity
_CAUTION = 3  # A peak that is a quarter higher must buy twice the stiffness.


class Feedback(NamedTuple):
    regulator: float
    observer: float
    mode_damping: float
    mode_tracking: float


@lru_cache(maxsize=64)
def choose_feedback(plant: Plant, settling_time_s: float) -> Feedback:
    rate = _RATE_TIMES_SETTLING / settling_time_s
    plant = plant.slightly_damped()
    model = Model(plant, rate)
    dampings, trackings = (_MODE_DAMPINGS, _MODE_TRACKINGS) if plant.modes else ((1.0,), (1.0,))
    regulators = _designed(model.regulator, rate, _REGULATORS, dampings)
    observers = _designed(model.observer, rate, _OBSERVERS, trackings)
    shifted = [_shifted(plant, factor) for factor in _SHIFTS] if plant.resonances else []
    loops = _Loops(model, shifted, list(observers.values()))

    best: tuple[float, Feedback] | None = None
    for (regulator, damping), gains in regulators.items():
        for index, (observer, tracking) in enumerate(observers):
            if _PRODUCTS[0] <= round(regulator * observer / rate**2, 2) <= _PRODUCTS[1]:
                to_beat = best[0] if best else math.inf
                if (cost := loops.cost(gains, index, to_beat)) < to_beat:
                    best = cost, Feedback(regulator, observer, damping, tracking)
    if best is None:
        raise UnreachableError
    return best[1]


def _designed(
    design: Callable[[float, float], Floats],
    rate: float,
    multiples: Iterable[float],
    weights: Iterable[float],
) -> dict[tuple[float, float], Floats]:
    found = {}
    for multiple, weight in itertools.product(multiples, weights):
        with suppress(np.linalg.LinAlgError, ValueError):  # Another weight may have a solution.
            found[multiple * rate, weight] = design(multiple * rate, weight)
    if not found:
        raise UnreachableError
    return found


def _shifted(plant: Plant, factor: float) -> Plant:
    modes = tuple(mode._replace(frequency_hz=factor * mode.frequency_hz) for mode in plant.modes)
    return replace(plant, spring_per_s2=factor**2 * plant.spring_per_s2, modes=modes)


class _Loops:
    """With R = (z − step)⁻¹, a loop around P has the characteristic a·o + m·(P − model).

    a = 1 + K·R·drive is the regulator's, o = 1 + sensed·R·step·L the observer's, and
    m = K·(R·step·L + L). Over a·o, which is stable by design, it must not circle 0.
    """

    def __init__(self, model: Model, shifted: list[Plant], observers: list[Floats]) -> None:
        plants, period_s = [model.plant, *shifted], model.plant.period_s
        ends = min(model.rate, 1 / period_s) / 30, 0.999 * math.pi / period_s
        omega = np.geomspace(*ends, round(80 * math.log10(ends[1] / ends[0])))
        near = near_resonances([each for plant in plants for each in plant.resonances], 32)
        omega = np.union1d(omega, near[(near > ends[0]) & (near < ends[1])])
        self._step_weights = np.gradient(omega) / omega**2

        forward = np.expm1(1j * omega * period_s)
        inputs = np.column_stack([model.drive, model.step @ np.array(observers).T])
        states = StateSpace(model.step, inputs, model.sensed, np.empty(0)).states(forward)
        self._driven = states[:, 0]
        self._corrected = states[:, 1:].swapaxes(0, 1) + np.array(observers)[:, :, None]
        self._observed = 1 + np.tensordot(model.sensed, states[:, 1:], 1)
        self._modelled = model.sensed @ self._driven
        self._plants = [plant.plant(1j * omega) * model.volts for plant in plants]

    def cost(self, regulator: Floats, observer: int, to_beat: float) -> float:
        """The 2-norm of the position after a step of load, times a power of the worst peak."""
        designed = (1 + regulator @ self._driven) * self._observed[observer]
        answer = regulator @ self._corrected[observer] / designed
        opened = np.abs(1 - answer * self._modelled)
        peak = norm = 0.0
        for plant in self._plants:
            closed = 1 + answer * (plant - self._modelled)
            sensitivity = opened / np.abs(closed)
            peak = max(peak, float(np.max(sensitivity)))
            if abs(np.sum(np.angle(closed[1:] / closed[:-1]))) > math.pi / 2:
                peak = math.inf
            if not norm:
                if not peak <= _MOST_SENSITIVITY:
                    return math.inf
                norm = math.sqrt(self._step_weights @ np.abs(plant * sensitivity) ** 2)
            cost = norm * min(peak, _AS_BAD_AS_UNSTABLE) ** _CAUTION
            if cost >= to_beat:
                break
        return cost
