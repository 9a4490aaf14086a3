"""A recording on an even grid, as the terms of its equation of motion."""

import math
from functools import cached_property

import numpy as np

from controller.identification.recorded.bands import halved
from controller.metrics.noise import noise_of_m
from controller.metrics.response import Floats

_MOST_POINTS = 1 << 17  # A longer record is thinned, which bounds the time that a fit takes.
_GAP_STEPS = 5  # of the record's longer steps
_SURE = 4.0  # standard deviations
_SLIGHT_SPEED_SHARE = 0.02  # of the rms speed
_WIDEST_SMOOTHING = 256  # points


class Grid:
    """Each command holds until the next sample. What happens within a gap is not known."""

    def __init__(self, time_s: Floats, command_v: Floats, position_m: Floats) -> None:
        steps_s = np.diff(time_s)
        self.sample_s, self.raw_v = float(np.median(steps_s)), command_v
        longest_s = _GAP_STEPS * float(np.quantile(steps_s, 0.9))
        self._steps_s = np.minimum(steps_s, longest_s)
        self._time_s = np.append(0.0, np.cumsum(self._steps_s))
        even_s = max(self.sample_s, float(self._steps_s.mean()) / 4)  # Stamps may come in bursts.
        self._even_s = even_s * np.arange(int(self._time_s[-1] / even_s + 1e-3) + 1)
        self._halvings = max(math.ceil(math.log2(len(self._even_s) / _MOST_POINTS)), 0)
        self.period_s = even_s * 2**self._halvings

        changes_m = np.abs(np.diff(position_m))
        self.count_m = float(changes_m[changes_m > 0].min()) if changes_m.any() else 0.0
        even_m = np.interp(self._even_s, self._time_s, position_m)
        self.rounding_m = self.count_m / math.sqrt(12 * 2**self._halvings)
        noise_m = noise_of_m(even_m, self.count_m, is_regular=True) / 2 ** (self._halvings / 2)
        self.noise_m = math.hypot(noise_m, self.rounding_m)

        self.middle_m = float(position_m.mean())
        path_m = self._resampled(position_m - self.middle_m)
        self.acceleration_m_s2 = self._second_derivative(path_m)
        self.speed_m_s = (path_m[2:] - path_m[:-2]) / (2 * self.period_s)
        self.position_m = path_m[1:-1]
        gaps_s = self._resampled(np.append(0.0, np.cumsum(self._steps_s * (steps_s > longest_s))))
        self.is_gap = gaps_s[2:] - gaps_s[:-2] > 1e-6 * self.period_s

    def pushed_v(self, command_v: Floats) -> Floats:
        """The command as the acceleration shows it: integrated twice, and then taken as a position.

        That is exact for uneven stamps, since both are interpolated alike.
        """
        mean_v = float(command_v.mean())
        gained = (command_v[:-1] - mean_v) * self._steps_s
        path = np.append(0.0, np.cumsum((np.cumsum(gained) - gained / 2) * self._steps_s))
        held = self._second_derivative(self._resampled(path))
        return np.asarray(held + mean_v * self._evenness)

    @cached_property
    def sliding_m_s(self) -> Floats:
        """A smoothed speed, which is 0 wherever its sign is not sure."""
        from scipy.ndimage import gaussian_filter1d

        sliding, last_power = self.speed_m_s, 0.0
        for width in 2 ** np.arange(math.log2(_WIDEST_SMOOTHING) + 1):
            speed = gaussian_filter1d(self.position_m, width, order=1, mode="nearest")
            noise = self.noise_m / math.sqrt(4 * math.sqrt(math.pi) * width**3)
            power = float(np.mean(speed**2)) - noise**2
            if last_power > noise**2 * 8 and power < 0.9 * last_power:  # It blurs the motion now.
                break
            # A single count makes a peak of 0.4 / width.
            unsure = max(_SURE * noise, 0.6 * self.count_m / width)
            sliding, last_power = speed * (np.abs(speed) > unsure) / self.period_s, power
            if unsure**2 < _SLIGHT_SPEED_SHARE**2 * power:
                break
        return np.asarray(sliding, np.float64)

    @cached_property
    def unsure(self) -> Floats:
        """How much of the friction is unknown: all of it at rest, and half at a reversal."""
        way = np.sign(self.sliding_m_s)
        return np.asarray(np.maximum(way == 0, np.abs(np.gradient(way)) / 2), np.float64)

    @cached_property
    def _evenness(self) -> Floats:
        """What the interpolation makes of a constant acceleration of 1."""
        return self._second_derivative(
            self._resampled((self._time_s - self._time_s[-1] / 2) ** 2 / 2)
        )

    def _resampled(self, values: Floats) -> Floats:
        values = np.interp(self._even_s, self._time_s, values)
        for _ in range(self._halvings):
            values = halved(values)
        return values

    def _second_derivative(self, values: Floats) -> Floats:
        return np.asarray(np.diff(values, 2) / self.period_s**2)
