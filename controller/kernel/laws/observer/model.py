"""The plant as the observer holds it, and the two Riccati equations that give its gains.

Each part keeps its own two states, so the form stays well conditioned at any order. The states
and the input are all in metres: a velocity is divided by `rate`, and an acceleration by its square.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from controller.support.errors import RefusedError
from controller.systems.linear import Floats, Plant

# The state vector: two for the delay, the load, and then position and velocity of each part.
LOAD, MASS = 2, 3
_ALIKE = 1e-3


class Delay(NamedTuple):
    """(b0 + b1·z⁻¹ + b2·z⁻²) / (1 + a1·z⁻¹ + a2·z⁻²), in place of a delay of any length."""

    b0: float
    b1: float
    b2: float
    a1: float = 0.0
    a2: float = 0.0

    @classmethod
    def of(cls, cycles: float) -> "Delay":
        if cycles <= 2:
            return cls(*(max(1 - abs(cycles - tap), 0.0) for tap in range(3)))
        # Thiran's all-pass filter.
        a1 = -2 * (cycles - 2) / (cycles + 1)
        a2 = (cycles - 1) * (cycles - 2) / ((cycles + 1) * (cycles + 2))
        return cls(a2, a1, 1.0, a1, a2)

    def lead_rad(self, cycles: float, angle_rad: float) -> float:
        """How far it is ahead of the true delay, for a swing that turns so far in each cycle."""
        back = cmath.exp(-1j * angle_rad)
        own = (self.b0 + (self.b1 + self.b2 * back) * back) / (
            1 + (self.a1 + self.a2 * back) * back
        )
        return cmath.phase(own) + cycles * angle_rad


class Model:
    """x ← step·x + drive·input, and position = sensed·x."""

    def __init__(self, plant: Plant, rate: float) -> None:
        self.plant, self.rate = plant, rate
        self.volts = rate**2 / plant.plant_gain  # for each metre of input
        self.size = size = MASS + 2 * len(plant.parts)
        self.step, self.drive, self.sensed = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        self.swings = [math.sqrt(spring + rate**2) for spring, _, _ in plant.parts]

        cycles = round(plant.delay_s / plant.period_s, 9)
        self.delay = delay = Delay.of(cycles)
        # The first state adds to the filter's output; the second is about its change.
        self.spread = spread = max(cycles / 2, 1.0)
        self.step[:LOAD, :LOAD] = [
            [1.0, 1 / spread],
            [-(1 + delay.a1 + delay.a2) * spread, -1 - delay.a1],
        ]
        first, second = delay.b1 - delay.a1 * delay.b0, delay.b2 - delay.a2 * delay.b0
        self.drive[:LOAD] = first, (second - (1 + delay.a1) * first) * spread
        self.step[LOAD, LOAD] = 1.0

        for index, sampled in enumerate(plant.sampled_parts(plant.period_s)):
            spring, _, gain = plant.parts[index]
            part = slice(MASS + 2 * index, MASS + 2 * index + 2)
            scale = np.array([self.swings[index], 1.0]) / (rate * gain)
            self.step[part, part] = scale[:, None] * sampled[:, :2] / scale
            pushed = scale * sampled[:, 2] * self.volts
            self.step[part, 0] = self.step[part, LOAD] = pushed
            self.drive[part] = pushed * delay.b0
            self.sensed[part] = 1 / scale[0], 0.0
            if index:  # At a mode, the filter's error of phase would matter: take it back here.
                rad_s = math.sqrt(spring)
                lead = delay.lead_rad(cycles, rad_s * plant.period_s)
                self.sensed[part] = np.array([math.cos(lead), -math.sin(lead) / rad_s]) / scale

    def regulator(self, pole_rad_s: float, mode_damping: float) -> Floats:
        """K of input = −K·x. Alone, the mass would decay at the pole, keeping its spring's swing.

        Each mode is weighted by its velocity, so it is damped at its own frequency.
        """
        spring, pole = self.plant.spring_per_s2, pole_rad_s
        weights = np.zeros(self.size)
        weights[MASS] = pole**2 * (2 * spring + pole**2) / self.swings[0] ** 2
        weights[MASS + 1] = 2 * pole**2
        weights[MASS + 3 :: 2] = [(2 * mode_damping * m.gain * pole) ** 2 for m in self.plant.modes]
        moved = np.arange(self.size) != LOAD
        step, drive = self.step[np.ix_(moved, moved)], self.drive[moved]
        cost = _riccati(step, drive, np.diag(weights[moved] / self.rate**2))
        gains = np.insert(drive @ cost @ step / (1 + drive @ cost @ drive), LOAD, 0.0)
        gains[LOAD] = 1 - gains @ self.loaded  # So that a load is met in full.
        return np.asarray(gains, np.float64)

    def observer(self, pole_rad_s: float, mode_tracking: float) -> Floats:
        """L of x ← x + L·(position − sensed·x): a Kalman filter, with a triple pole for a mass.

        It expects forces at the coil, and one more on each mode, whose frequency may be off.
        """
        rate, pole, swings = self.rate, pole_rad_s, np.array(self.swings)
        alone, at_coil = np.zeros(self.size), np.zeros(self.size)
        alone[LOAD] = pole * (pole**2 + self.plant.spring_per_s2) / rate**2
        alone[MASS] = math.sqrt(3) * pole * swings[0] / rate
        alone[MASS + 3 :: 2] = 2 * mode_tracking * pole * swings[1:] / rate
        at_coil[MASS + 1 :: 2] = math.sqrt(3) * pole**2 / rate
        noise = (np.diag(alone**2) + np.outer(at_coil, at_coil)) * self.plant.period_s**2
        # The delay's states are known exactly.
        step, sensed = self.step[LOAD:, LOAD:], self.sensed[LOAD:]
        spread = _riccati(step.T, sensed, noise[LOAD:, LOAD:])
        return np.concatenate([np.zeros(LOAD), spread @ sensed / (1 + sensed @ spread @ sensed)])

    @property
    def loaded(self) -> Floats:
        """The state at position 0 under a load of 1, which the input holds."""
        state = np.zeros(self.size)
        state[:LOAD] = np.linalg.solve(self.step[:LOAD, :LOAD] - np.eye(LOAD), self.drive[:LOAD])
        state[LOAD] = 1.0
        return state


def _riccati(step: Floats, column: Floats, weights: Floats) -> Floats:
    from scipy.linalg import solve_discrete_are

    return np.asarray(solve_discrete_are(step, column[:, None], weights, np.eye(1)), np.float64)


def check(plant: Plant) -> None:
    """Refuse a model that one coil cannot control, or one encoder observe."""
    nyquist_hz = 0.5 / plant.period_s
    if plant.spring_per_s2 >= (math.tau * nyquist_hz) ** 2:
        raise RefusedError(
            f"`plant.stiffness` swings the mass beyond the Nyquist rate, {nyquist_hz:g} Hz",
            "check it and plant.mass, or raise loop.rate",
        )
    for index, mode in enumerate(plant.modes, 1):
        named = f"the mode at {mode.frequency_hz:g} Hz in `plant.modes` or `plant.resonance`"
        if mode.frequency_hz >= nyquist_hz:
            raise RefusedError(
                f"{named} is beyond the Nyquist rate, {nyquist_hz:g} Hz",
                "leave it out, or raise loop.rate",
            )
        if abs(mode.gain) < 1e-9:
            raise RefusedError(
                f"{named} has no gain, so it can be neither controlled nor observed", "leave it out"
            )
        spring, drag, _ = plant.parts[index]
        if any(
            math.isclose(spring, other[0], rel_tol=_ALIKE * mode.damping)
            and math.isclose(drag, other[1], rel_tol=_ALIKE)
            for other in plant.parts[:index]
        ):
            raise RefusedError(
                f"{named} swings as another, or as the spring, so the two can be neither "
                "controlled nor observed apart",
                "write them as one, with the sum of their gains",
            )
    if 1 + plant.spring_per_s2 * sum(mode.gain / mode.rad_s**2 for mode in plant.modes) < _ALIKE:
        raise RefusedError(
            "`plant.modes` cancel `plant.stiffness`: a steady force would not move the encoder "
            "forward, so its position cannot be controlled",
            "check the signs of the modes' gains, or measure them with `settle identify`",
        )
