"""The discrete loop as it really runs, as transfer functions of z = exp(s·period)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.config.model import Config, Notch
from controller.law import Linear, Mode, Plant

Complexes = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True)
class LoopModel(Plant):
    """All of the loop but its gains. Methods take an array of s, in rad/s."""

    velocity_filter_s: float = 0.0
    notch: Notch | None = None

    @classmethod
    def of(cls, config: Config, link_delay_s: float = 0.0) -> "LoopModel":
        plant = config.plant
        # An identified `plant.delay` already contains the link's, so the two are not added.
        return cls(
            config.loop.period_ns * 1e-9,
            plant.gain,
            max(plant.delay, link_delay_s),
            config.controller.velocity_filter_s,
            config.controller.notch,
            spring_per_s2=plant.stiffness / plant.mass,
            drag_per_s=plant.drag / plant.mass,
            modes=tuple(Mode(mode.frequency, mode.damping, mode.gain) for mode in plant.all_modes),
        )

    @property
    def lag_s(self) -> float:
        """The delay that the derivative path amounts to: hold, difference, filter and link."""
        return self.period_s + self.velocity_filter_s + self.delay_s

    def plant(self, s: Complexes) -> Complexes:
        """Sampled position over held voltage. A free mass is exact for any delay."""
        period_s = self.period_s
        back, change = self._shifts(s)
        whole, late = divmod(self.delay_s / period_s, 1.0)
        early = 1 - late
        spread = early**2 + (1 + 2 * late * early) * back + late**2 * back**2
        response = 0.5 * period_s**2 * np.exp(-s * period_s * (whole + 1)) * spread / change**2
        if self.spring_per_s2 or self.drag_per_s:
            response *= s**2 / (s**2 + self.drag_per_s * s + self.spring_per_s2)
        for mode in self.modes:
            omega = mode.rad_s
            held = change / (s * period_s) * np.exp(-s * self.delay_s)
            response += held * mode.gain / (s**2 + 2 * mode.damping * omega * s + omega**2)
        return np.asarray(self.plant_gain * response, dtype=np.complex128)

    def feedback(self, gains: Linear, s: Complexes) -> Complexes:
        """Output over position, through the notch, and without the minus sign."""
        return self._paths(gains, s, np.ones_like(s))[1]

    def open_loop(self, gains: Linear, s: Complexes) -> Complexes:
        """The loop broken at the coil."""
        return self._paths(gains, s, self.plant(s))[1]

    def closed_loop(self, gains: Linear, s: Complexes) -> Complexes:
        """Position over reference."""
        forward, loop = self._paths(gains, s, self.plant(s))
        return forward / (1 + loop)

    def notch_coefficients(self) -> tuple[float, float, float]:
        """g, a1, a2 of 1 − g·(1 − z⁻²)/(1 + a1·z⁻¹ + a2·z⁻²), by Tustin's rule, prewarped."""
        if self.notch is None:
            return 0.0, 0.0, 0.0
        angle = math.tau * self.notch.frequency * self.period_s
        half_width = 0.5 * self.notch.width * math.sin(angle)
        scale = 1 / (1 + half_width)
        cut = (1 - self.notch.depth) * half_width
        return cut * scale, -2 * math.cos(angle) * scale, (1 - half_width) * scale

    def _paths(self, gains: Linear, s: Complexes, driven: Complexes) -> tuple[Complexes, Complexes]:
        back, change = self._shifts(s)
        if self.notch:
            cut, first, second = self.notch_coefficients()
            driven *= 1 - cut * (1 - back**2) / (1 + first * back + second * back**2)
        integral = gains.ki * self.period_s / change
        velocity = change / (self.period_s + self.velocity_filter_s * change)
        return driven * (integral + gains.kr), driven * (integral + gains.kp + gains.kd * velocity)

    def _shifts(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """z⁻¹ and 1 − z⁻¹; the latter without cancellation, as the poles crowd around z = 1."""
        change = -np.expm1(-s * self.period_s)
        return 1 - change, change
