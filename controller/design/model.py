"""The discrete loop as it really runs, as transfer functions of z = exp(s·period)."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.model import Config, Notch
from controller.systems.law import law_class
from controller.systems.linear import Complexes, Linear, Mode, Plant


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
            config.controller.notch if law_class(config.controller.law).takes_notch else None,
            spring_per_s2=plant.stiffness / plant.mass,
            drag_per_s=plant.drag / plant.mass,
            modes=tuple(Mode(mode.frequency, mode.damping, mode.gain) for mode in plant.all_modes),
        )

    @property
    def lag_s(self) -> float:
        """The delay that the derivative path amounts to: hold, difference, filter and link."""
        return self.period_s + self.velocity_filter_s + self.delay_s

    def feedback(self, gains: Linear, s: Complexes) -> Complexes:
        """Output over position, through the notch, and without the minus sign."""
        tones = sum(tone.feedback(self.period_s, s) for tone in gains.tones)
        return self._paths(gains, s, np.ones_like(s))[1] + tones

    def open_loop(self, gains: Linear, s: Complexes) -> Complexes:
        """The loop broken at the coil."""
        return self.feedback(gains, s) * self.plant(s)

    def closed_loop(self, gains: Linear, s: Complexes) -> Complexes:
        """Position over reference. The designed response gives the tones' canceller nothing."""
        forward, loop = self._paths(gains, s, self.plant(s))
        return forward / (1 + loop)

    def output(self, gains: Linear, s: Complexes) -> Complexes:
        """Volts over reference, in the closed loop."""
        forward, back = self._paths(gains, s, np.ones_like(s))
        return forward / (1 + back * self.plant(s))

    def yielding(self, gains: Linear, s: Complexes) -> Complexes:
        """Position over a load in volts, in the closed loop."""
        return self.plant(s) / (1 + self.open_loop(gains, s))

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
        """From the reference and from the position, through the law, the notch and `driven`."""
        back, change = self.shifts(s)
        if self.notch:
            cut, first, second = self.notch_coefficients()
            driven *= 1 - cut * (1 - back**2) / (1 + first * back + second * back**2)
        if gains.system:
            forward = change / back
            shaped, returned = gains.system.response(forward)
            for shaping in gains.shaping:
                shaped *= shaping.response(forward)[0]
            return driven * shaped, -driven * returned
        integral = gains.ki * self.period_s / change
        velocity = change / (self.period_s + self.velocity_filter_s * change)
        return driven * (integral + gains.kr), driven * (integral + gains.kp + gains.kd * velocity)
