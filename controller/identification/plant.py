"""The model that is fitted. Unlike the design's, it tells the amplifier's lag from the delay."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from controller.design.model import LoopModel
from controller.metrics.response import Floats
from controller.systems import linear
from controller.systems.linear import Complexes

GAIN, DELAY, LAG, SPRING, DRAG = range(5)  # in `values`; then three for each mode
RIGID_VALUES = 5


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

    def shape(self, s: Complexes) -> Complexes:
        """For a gain and a b of 1."""
        omega = math.tau * self.frequency_hz
        return np.reciprocal(s * (s + 2 * self.damping * omega) + omega**2)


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
        return self.gain * self.drive(s) * (self.rigid(s) + self.flexing(s))

    def drive(self, s: Complexes) -> Complexes:
        """What the hold, the delay and the lag make of the output, on its way to the force."""
        free_mass = LoopModel(self.period_s, 1.0, self.delay_s - self.lag_s).plant(s)
        return free_mass * s**2 / (1 + self.lag_s * s)

    def rigid(self, s: Complexes) -> Complexes:
        return np.reciprocal(s * (s + self.drag_per_s) + self.spring_per_s2)

    def flexing(self, s: Complexes) -> Complexes:
        return sum((mode.gain * mode.shape(s) for mode in self.modes), np.zeros_like(s))

    @property
    def is_plausible(self) -> bool:
        """Enough heavy modes can mimic anything. A structure's are light."""
        return all(mode.damping < 0.25 and abs(mode.gain) < 3 for mode in self.modes)

    def for_design(self) -> LoopModel:
        """The lag becomes delay, and what cannot be negative becomes nothing."""
        return LoopModel(
            self.period_s,
            self.gain,
            max(self.delay_s, 0.0),
            spring_per_s2=max(self.spring_per_s2, 0.0),
            drag_per_s=max(self.drag_per_s, 0.0),
            modes=tuple(linear.Mode(*astuple(mode)) for mode in self.modes),
        )

    @property
    def values(self) -> Floats:
        """What is fitted. The magnitude is linear in the square of the lag."""
        values = [math.log(self.gain), self.delay_s, self.lag_s**2]
        values += [self.spring_per_s2, self.drag_per_s]
        for mode in self.modes:
            values += [math.log(mode.frequency_hz), math.log(mode.damping), mode.gain]
        return np.array(values)

    def with_values(self, values: Floats) -> "PlantModel":
        log_gain, delay_s, lag_s2, spring, drag = values[:RIGID_VALUES].tolist()
        modes = tuple(
            Mode(math.exp(log_hz), math.exp(log_damping), gain)
            for log_hz, log_damping, gain in values[RIGID_VALUES:].reshape(-1, 3).tolist()
        )
        lag_s = math.sqrt(max(lag_s2, 0.0))
        return PlantModel(self.period_s, math.exp(log_gain), delay_s, lag_s, spring, drag, modes)

    def slopes(self, s: Complexes) -> Complexes:
        """Of the response's logarithm against `values`, with a column for each."""
        rigid = self.rigid(s)
        of_shape = [-(rigid**2), -s * rigid**2]
        for mode in self.modes:
            omega, shape = math.tau * mode.frequency_hz, mode.shape(s)
            lost, squared = 2 * mode.damping * omega * s, -mode.gain * shape**2
            of_shape += [squared * (lost + 2 * omega**2), squared * lost, shape]
        whole = rigid + self.flexing(s)
        of_drive = [np.ones_like(s), -s, 0.5 * s**2 / (1 + self.lag_s * s)]
        return np.column_stack([*of_drive, *(slope / whole for slope in of_shape)])
