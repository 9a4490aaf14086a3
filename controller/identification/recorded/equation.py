"""The equation of motion, per unit of mass, and what a recording leaves of it."""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from controller.identification.plant import Mode
from controller.identification.recorded.grid import Grid
from controller.metrics.response import Floats

# By name. Every fit has those of `RIGID`; `log_distance`, `dead_band_v` and modes are added.
Values: TypeAlias = dict[str, float]

# `load` acts at the record's middle. `curvature_s2` times the command's second derivative stands
# for the modes beyond the record's reach. `delay_s` includes `lag_s`.
RIGID = ("gain", "load", "friction", "drag", "spring", "curvature_s2", "delay_s", "lag_s")


def mode_values(number: int, mode: Mode) -> Values:
    return {
        f"log_hz {number}": math.log(mode.frequency_hz),
        f"log_damping {number}": math.log(mode.damping),
        f"mode_gain {number}": mode.gain,
        # Two kicks stand for whatever ringing the record begins with.
        f"first_kick {number}": 0.0,
        f"second_kick {number}": 0.0,
    }


def modes_in(values: Values) -> dict[int, Mode]:
    numbers = [int(name.split()[1]) for name in values if name.startswith("log_hz")]
    return {
        n: Mode(
            math.exp(values[f"log_hz {n}"]),
            math.exp(values[f"log_damping {n}"]),
            values[f"mode_gain {n}"],
        )
        for n in numbers
    }


class Equation:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        # A slope changes one value at a time, so most terms are those of the call before.
        self._past_dead_band_v = lru_cache(3)(self._past_dead_band)
        self.drive_v = lru_cache(5)(self._drive)
        self.rubbing = lru_cache(3)(self._rubbing)

    def driven(self, values: Values) -> Floats:
        """The acceleration that the command alone would give."""
        drive_v = self.drive_v(values["delay_s"], values["lag_s"], values.get("dead_band_v", 0.0))
        return values["gain"] * drive_v

    def force(self, values: Values) -> Floats:
        """The command's and the friction's, which both ring the modes."""
        return self.driven(values) - values["friction"] * self.rubbing(values.get("log_distance"))

    def left(self, values: Values) -> Floats:
        """The acceleration that these values do not explain."""
        grid, force = self.grid, self.force(values)
        left = grid.acceleration_m_s2 - force - values["load"]
        left += values["drag"] * grid.speed_m_s + values["spring"] * grid.position_m
        left[1:-1] -= values["curvature_s2"] / grid.period_s**2 * np.diff(self.driven(values), 2)
        for number, mode in modes_in(values).items():
            kicked = force - force[0]
            kicked[:2] += values[f"first_kick {number}"], values[f"second_kick {number}"]
            left -= self._flexing(mode, kicked, values["drag"], values["spring"])
        return np.asarray(left)

    def _flexing(self, mode: Mode, force: Floats, drag: float, spring: float) -> Floats:
        """What the mode's own motion adds to the inertia, the drag and the spring."""
        from scipy.signal import lfilter

        period_s = self.grid.period_s
        angle = math.tau * mode.frequency_hz * period_s
        radius = math.exp(-mode.damping * angle)
        poles = np.array(
            [1, -2 * radius * math.cos(angle * (1 - mode.damping**2) ** 0.5), radius**2]
        )
        half_drag = drag * period_s / 2
        zeros = np.array([1 + half_drag, spring * period_s**2 - 2, 1 - half_drag])
        gain = mode.gain * poles.sum() / angle**2
        return np.asarray(lfilter(gain * zeros, poles, force))

    def _past_dead_band(self, half_width_v: float) -> Floats:
        raw_v = self.grid.raw_v
        return self.grid.pushed_v(raw_v - np.clip(raw_v, -half_width_v, half_width_v))

    def _drive(self, delay_s: float, lag_s: float, dead_band_v: float) -> Floats:
        from scipy.signal import lfilter

        period_s, command_v = self.grid.period_s, self._past_dead_band_v(dead_band_v)
        whole, part = divmod((delay_s - lag_s) / period_s, 1)
        nodes = np.arange(-1, 3)
        # Lagrange's cubic through the four nearest points.
        taps = np.linalg.solve(np.vander(nodes, increasing=True).T, part ** np.arange(4))
        rows = (np.arange(-2, len(command_v) + 1) - int(whole)).clip(0, len(command_v) - 1)
        late_v = np.convolve(command_v[rows], taps, "valid")
        if not lag_s:
            return late_v
        kept = math.exp(-period_s / lag_s)
        mean = (1 - kept) * lag_s / period_s
        lagged_v = lfilter([1 - mean, mean - kept], [1, -kept], late_v - late_v[0])
        return np.asarray(late_v[0] + lagged_v)

    def _rubbing(self, log_distance: float | None) -> Floats:
        """From −1 to 1: Coulomb's sign, or Dahl's state if it takes a distance to build up."""
        way = np.sign(self.grid.sliding_m_s)
        if log_distance is None:
            return way
        steps = np.abs(self.grid.sliding_m_s) * (self.grid.period_s / math.exp(log_distance))
        path = np.cumsum(steps)
        # z' = 1 − z forward and −1 − z back, over the path. In logarithms that is a running sum.
        with np.errstate(divide="ignore"):
            gained = path + np.log(-np.expm1(-steps) * (way > 0))
        forward = np.logaddexp.accumulate(np.append(math.log(0.5), gained[:-1]))
        before = 2 * np.exp(forward - (path - steps)) - 1
        steps = np.maximum(steps, 1e-12)
        return np.asarray(way + (before - way) * -np.expm1(-steps) / steps)  # over each step
