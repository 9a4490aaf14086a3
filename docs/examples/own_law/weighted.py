"""A PID whose reference also enters through a proportional term. docs/laws.md explains it."""

from dataclasses import dataclass

from controller import Law, Linear
from hal import Struct


@dataclass(frozen=True)
class WeightedPid(Law):
    kp: float
    ki: float
    kd: float
    kr: float

    title = "Weighted PID"
    order = 2

    class State(Struct):
        integral_v: float

    @classmethod
    def place(cls, poles, plant, free):
        """The two poles asked for, and a third at −p under the zero of ki + kr·s."""
        _, first, constant = poles.polynomial
        p, b = poles.rad_s, plant.plant_gain
        return cls((constant + p * first) / b, p * constant / b, (first + p) / b, constant / b)

    def linear(self, plant):
        return Linear(self.kp, self.ki, self.kd, self.kr)

    def step(self, state, now):
        state.integral_v += self.ki * now.elapsed_s * (now.reference_m - now.position_m)
        held_back_v = self.kp * now.position_m + self.kd * now.velocity_m_s
        return state.integral_v + self.kr * now.reference_m - held_back_v

    def take_over(self, state, now, output_v):
        held_back_v = self.kp * now.position_m + self.kd * now.velocity_m_s
        state.integral_v = output_v - self.kr * now.reference_m + held_back_v
