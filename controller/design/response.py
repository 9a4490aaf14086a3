"""The discrete loop's response to a unit step.

It is the inverse z-transform, taken by FFT on a circle just outside the unit one. That needs no
state-space form, so any delay costs the same.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from controller.design.model import LoopModel
from controller.metrics.response import StepMetrics, measure_step
from controller.systems.linear import Complexes, Floats, Linear

_DECAY = 14.0  # over one FFT window, so that what wraps round is below 1e-6
_POINTS = 4096
_MOST_DOUBLINGS = 6
_TAIL_ERROR = 2e-4


@dataclass(frozen=True)
class StepResponse:
    time_s: Floats
    position: Floats
    # b times the output, where that is not simply the position's acceleration.
    effort: Callable[[], Floats] | None = None

    def metrics(self, criterion_percent: float) -> StepMetrics:
        return measure_step(
            self.time_s,
            self.position,
            step_time_s=0.0,
            baseline_m=0.0,
            target_m=1.0,
            criterion_percent=criterion_percent,
        )

    @cached_property
    def peak_speed(self) -> float:
        """m/s for each metre of step."""
        return float(np.max(np.abs(np.diff(self.position))) / self.time_s[1])

    @cached_property
    def peak_acceleration(self) -> float:
        """m/s² for each metre of step. It comes early, where the transform is most accurate."""
        if self.effort:
            return float(np.max(np.abs(self.effort()[: len(self.position) // 4])))
        early = self.position[: len(self.position) // 2]
        return float(np.max(np.abs(np.diff(early, 2))) / self.time_s[1] ** 2)

    @cached_property
    def variation(self) -> float:
        """The distance covered, 1 without overshoot: how far the loop can amplify a reference."""
        return max(1.0, float(np.sum(np.abs(np.diff(self.position)))))


def step_response(model: LoopModel, gains: Linear, *, start_only: bool = False) -> StepResponse:
    """The response of a stable loop, for long enough to see it die down, or only past its peak."""
    closed, window_s = partial(model.closed_loop, gains), _window_s(model, gains)
    for doublings in range(_MOST_DOUBLINGS + 1):
        window = window_s * 2**doublings, _POINTS << doublings
        time_s, position = _transform(closed, model.period_s, *window)
        tail = position[-len(position) // 3 :]
        if start_only or gains.ki == 0 or np.max(np.abs(tail - 1)) < _TAIL_ERROR:
            break
    if not (model.spring_per_s2 or model.drag_per_s or gains.system):
        return StepResponse(time_s, position)
    return StepResponse(time_s, position, partial(_effort, model, gains, *window))


def _effort(model: LoopModel, gains: Linear, window_s: float, points: int) -> Floats:
    output_v = _transform(partial(model.output, gains), model.period_s, window_s, points)[1]
    return model.plant_gain * output_v


def load_response(model: LoopModel, gains: Linear) -> StepResponse:
    """The metres that a stable loop gives way after a step of load that takes one volt to hold."""
    yielding = partial(model.yielding, gains)
    return StepResponse(*_transform(yielding, model.period_s, _window_s(model, gains), _POINTS))


def _window_s(model: LoopModel, gains: Linear) -> float:
    oscillation_s = 1 / math.sqrt(model.plant_gain * gains.kp + model.spring_per_s2)
    stiffness_v_m = gains.kp + model.spring_per_s2 / model.plant_gain
    mean_delay_s = stiffness_v_m / gains.ki if gains.ki > 0 else 0.0
    if gains.system:
        slow_rad_s = 1e-4 / oscillation_s
        lag_rad = np.angle(model.closed_loop(gains, np.array([1j * slow_rad_s])))[0]
        mean_delay_s = abs(lag_rad) / slow_rad_s
    return 20 * min(max(mean_delay_s, oscillation_s, model.lag_s), 1e4)


def _transform(
    transfer: Callable[[Complexes], Complexes], period_s: float, window_s: float, points: int
) -> tuple[Floats, Floats]:
    cycles = 2 * math.ceil(window_s / period_s / 2)
    if cycles < points:
        cycles = points = 1 << cycles.bit_length()
    # With more cycles than points, the harmonics left out are far above the loop's bandwidth.
    window_s = cycles * period_s
    s = (_DECAY + 1j * math.tau * np.arange(points // 2 + 1, dtype=np.complex128)) / window_s
    spectrum = transfer(s) / -np.expm1(-s * period_s)
    time_s = np.arange(points // 2, dtype=np.float64) * (window_s / points)
    damped = np.fft.irfft(spectrum, points)[: points // 2] * (points / cycles)
    return time_s, damped * np.exp(_DECAY * time_s / window_s)
