"""Sliding mode: r' = Ki·∫(r − y)dt, S = r' − y − Tc·ẏ, u = K·S.

The output limit, which every law passes through, is the edge of the boundary layer.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from controller.systems.law import Law, Poles, Signals
from controller.systems.linear import Linear, Plant
from hal.records import Struct

PAPER_K = 2e4
# The inner loop has the bandwidth b·K·Tc, here in multiples of the pole.
_LEAST_INNER = 6.75  # below this, two of the three poles turn complex and the step overshoots
_PAPER_INNER = 13.5


@dataclass(frozen=True)
class SlidingMode(Law):
    tc: float
    ki: float
    k: float  # the slope of the boundary layer

    title = "Sliding mode"
    order = 2
    units: ClassVar[Mapping[str, str]] = {"tc": "s", "ki": "1/s", "k": "V/m"}
    free_gain = "k"

    class State(Struct):
        integral_m: float

    @classmethod
    def place(cls, poles: Poles, plant: Plant, free: float | None) -> Self:
        """Match s² + s/Tc + Ki/Tc, the motion while sliding.

        A spring adds to the layer's stiffness b·K, and drag to its damping b·K·Tc.
        """
        _, first, constant = poles.polynomial
        k = free or PAPER_K
        stiffer = 1 + plant.spring_per_s2 / (plant.plant_gain * k)
        tc = max(stiffer / first - plant.drag_per_s / (plant.plant_gain * k), 0.1 / first)
        return cls(tc, stiffer * constant / first, k)

    @classmethod
    def free_choices(
        cls, pole_rad_s: float, damping: float, plant_gain: float, lag_s: float
    ) -> list[float]:
        """The paper's K first, unless it is too soft or far too stiff."""
        k_per_inner = 2 * damping * pole_rad_s**2 / plant_gain
        slopes = [float(f"{inner * k_per_inner:.3g}") for inner in (_PAPER_INNER, 10, 7.5, 5.5, 4)]
        fits = _LEAST_INNER <= PAPER_K / k_per_inner <= 0.5 / (lag_s * pole_rad_s)
        return [PAPER_K, *slopes] if fits else slopes

    def linear(self, plant: Plant) -> Linear:
        return Linear(self.k, self.k * self.ki, self.k * self.tc)

    def step(self, state: State, now: Signals) -> float:
        state.integral_m += self.ki * now.elapsed_s * (now.reference_m - now.position_m)
        switching_m = state.integral_m - now.position_m - self.tc * now.velocity_m_s
        return self.k * switching_m

    def take_over(self, state: State, now: Signals, output_v: float) -> None:
        state.integral_m = output_v / self.k + now.position_m + self.tc * now.velocity_m_s
