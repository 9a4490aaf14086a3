"""IPD: u = Ki·∫(r − y)dt − Kp·y − Kd·ẏ. The reference enters through the integral alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from controller.law import Law, Linear, Signals
from hal.records import Struct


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
    def place(cls, polynomial: Sequence[float], plant_gain: float, free: float | None) -> Self:
        """Match s³ + b·Kd·s² + b·Kp·s + b·Ki."""
        _, kd, kp, ki = (coefficient / plant_gain for coefficient in polynomial)
        return cls(kp, ki, kd)

    @property
    def linear(self) -> Linear:
        return Linear(self.kp, self.ki, self.kd)

    def step(self, state: State, now: Signals) -> float:
        state.integral_v += self.ki * now.elapsed_s * (now.reference_m - now.position_m)
        return state.integral_v - self.kp * now.position_m - self.kd * now.velocity_m_s

    def take_over(self, state: State, now: Signals, output_v: float) -> None:
        state.integral_v = output_v + self.kp * now.position_m + self.kd * now.velocity_m_s
