"""The discrete loop's response to a unit step.

It is the inverse z-transform, taken by FFT on a circle just outside the unit one. That needs no
state-space form, so any delay costs the same.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from controller.design.model import LoopModel
from controller.law import Linear
from controller.metrics.response import StepMetrics, measure_step

_DECAY = 14.0  # over one FFT window, so that what wraps round is below 1e-6
_POINTS = 4096
_MOST_DOUBLINGS = 6
_TAIL_ERROR = 2e-4


@dataclass(frozen=True)
class StepResponse:
    time_s: NDArray[np.float64]
    position: NDArray[np.float64]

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
        early = self.position[: len(self.position) // 2]
        return float(np.max(np.abs(np.diff(early, 2))) / self.time_s[1] ** 2)

    @cached_property
    def variation(self) -> float:
        """The distance covered, 1 without overshoot: how far the loop can amplify a reference."""
        return max(1.0, float(np.sum(np.abs(np.diff(self.position)))))


def step_response(model: LoopModel, gains: Linear, *, start_only: bool = False) -> StepResponse:
    """The response of a stable loop, for long enough to see it die down, or only past its peak."""
    oscillation_s = 1 / math.sqrt(model.plant_gain * gains.kp + model.spring_per_s2)
    stiffness_v_m = gains.kp + model.spring_per_s2 / model.plant_gain
    mean_delay_s = stiffness_v_m / gains.ki if gains.ki > 0 else 0.0
    window_s = 20 * min(max(mean_delay_s, oscillation_s, model.lag_s), 1e4)
    for doublings in range(_MOST_DOUBLINGS + 1):
        response = _transform(model, gains, window_s * 2**doublings, _POINTS << doublings)
        tail = response.position[-len(response.position) // 3 :]
        if start_only or gains.ki == 0 or np.max(np.abs(tail - 1)) < _TAIL_ERROR:
            break
    return response


def _transform(model: LoopModel, gains: Linear, window_s: float, points: int) -> StepResponse:
    cycles = 2 * math.ceil(window_s / model.period_s / 2)
    if cycles < points:
        cycles = points = 1 << cycles.bit_length()
    # With more cycles than points, the harmonics left out are far above the loop's bandwidth.
    window_s = cycles * model.period_s
    s = (_DECAY + 1j * math.tau * np.arange(points // 2 + 1, dtype=np.complex128)) / window_s
    spectrum = model.closed_loop(gains, s) / -np.expm1(-s * model.period_s)
    time_s = np.arange(points // 2, dtype=np.float64) * (window_s / points)
    damped = np.fft.irfft(spectrum, points)[: points // 2] * (points / cycles)
    return StepResponse(time_s, damped * np.exp(_DECAY * time_s / window_s))
