"""The model that is fitted. It knows more than the design's: a spring, drag, a lag, more modes."""

import math
from dataclasses import dataclass

import numpy as np

from controller.design.model import Complexes, LoopModel


@dataclass(frozen=True)
class Mode:
    """Adds `gain·b / (s² + 2·damping·ω·s + ω²)` to the rigid `b / s²`."""

    frequency_hz: float
    damping: float
    gain: float

    @property
    def threat(self) -> float:
        """Proportional to its peak in a loop whose gain falls with frequency."""
        return abs(self.gain) / (self.damping * self.frequency_hz)


@dataclass(frozen=True)
class PlantModel:
    period_s: float
    gain: float  # b, in m/(s²·V)
    delay_s: float  # beyond the zero-order hold's half period, and including `lag_s`
    lag_s: float = 0.0  # the amplifier's time constant
    spring_per_s2: float = 0.0  # stiffness over mass
    drag_per_s: float = 0.0  # viscous friction over mass
    modes: tuple[Mode, ...] = ()

    def response(self, s: Complexes) -> Complexes:
        """Sampled position over held voltage."""
        shape = 1 / (s**2 + self.drag_per_s * s + self.spring_per_s2)
        for mode in self.modes:
            omega = math.tau * mode.frequency_hz
            shape = shape + mode.gain / (s**2 + 2 * mode.damping * omega * s + omega**2)
        rigid = LoopModel(self.period_s, self.gain, self.delay_s - self.lag_s).plant(s)
        return np.asarray(rigid * s**2 * shape / (1 + self.lag_s * s), np.complex128)
