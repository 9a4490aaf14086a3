"""IPD: u = Ki·∫(r − y)dt − Kp·y − Kd·ẏ. The reference enters through the integral alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from controller.systems.law import Law, Poles, Signals
from controller.systems.linear import Linear, Plant
from hal.records import Struct

# Cancelling a stiff spring or a heavy drag would make the loop hang on how well it is known.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Ipd(Law):
    kp: float
    ki: float
    kd: float

    title = "IPD"
    order = 3
    units: ClassVar[Mapping[str, str]] = {"kp": "V/m", "ki": "V/(m·s)", "kd": "V·s/m"}

    class State(Struct):
        integral_v: float

    @classmethod
    def place(cls, poles: Poles, plant: Plant, free: float | None) -> Self:
        """Match s³ + (drag + b·Kd)·s² + (spring + b·Kp)·s + b·Ki."""
        _, second, first, constant = poles.polynomial
        first = max(first - plant.spring_per_s2, _LEAST_SHARE * first)
        second = max(second - plant.drag_per_s, _LEAST_SHARE * second)
        return cls(*(each / plant.plant_gain for each in (first, constant, second)))

    def linear(self, plant: Plant) -> Linear:
        return Linear(self.kp, self.ki, self.kd)

    def step(self, state: State, now: Signals) -> float:
        state.integral_v += self.ki * now.elapsed_s * (now.reference_m - now.position_m)
        return state.integral_v - self.kp * now.position_m - self.kd * now.velocity_m_s

    def take_over(self, state: State, now: Signals, output_v: float) -> None:
        state.integral_v = output_v + self.kp * now.position_m + self.kd * now.velocity_m_s
