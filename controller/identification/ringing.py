"""Telling from a short stretch of positions whether the loop rings, and at what frequency."""

import math

import numpy as np

from controller.metrics.response import Floats

_POINTS = 1000
_GROWTHS = np.array(
    [-1.0, 0.0, 0.3, 0.6, 1.0, 1.5, 2.0, 2.8, 3.8, 5.0, 7.0]
)  # e-foldings in the stretch
_PURE_SHARE, _TAPPED_SHARE = 0.97, 0.7


class Swing:
    """The motion less its slow course, which a load or a slip gives it."""

    def __init__(self, position_m: Floats, period_s: float) -> None:
        stride = len(position_m) // _POINTS + 1
        position_m = position_m[::stride] - position_m[0]
        self._step_s, self._span_m = stride * period_s, float(np.ptp(position_m))
        self._course = np.linalg.qr(np.vander(np.linspace(-1, 1, len(position_m)), 4))[0]
        earlier_m, later_m = np.array_split(np.diff(position_m), 2)
        self._quickens = bool(np.sum(later_m**2) > np.sum(earlier_m**2))
        self._swing_m = self._less_course(position_m)

    @property
    def size_m(self) -> float:
        """Lately."""
        return float(np.max(np.abs(self._swing_m[len(self._swing_m) // 2 :])))

    @property
    def frequency_hz(self) -> float:
        points = 32 * _POINTS
        frequency_hz = np.fft.rfftfreq(points, self._step_s)
        sizes = np.abs(np.fft.rfft(self._swing_m * np.hanning(len(self._swing_m)), points))
        return float(frequency_hz[np.argmax(sizes * np.sqrt(frequency_hz))])

    def growing_hz(self, age_s: float) -> float | None:
        """If it is one sine that runs away, `age_s` after it was set off.

        The kink of a slip is no sine, and what hum builds up grows no faster than its age.
        """
        if not self._quickens:
            return None
        along = np.linspace(0, 1, len(self._swing_m))
        length_s = self._step_s * (len(along) - 1)
        turns = self.frequency_hz * length_s + np.linspace(-0.3, 0.3, 13)
        exponents = (_GROWTHS[:, None] + 1j * math.tau * turns).ravel()
        waves = np.exp(along[:, None] * exponents)
        pairs = np.stack([self._less_course(part).T for part in (waves.real, waves.imag)], axis=2)
        explained = np.sum((self._swing_m @ np.linalg.qr(pairs)[0]) ** 2, axis=1)
        best = exponents[np.argmax(explained)]
        pure = np.max(explained) > _PURE_SHARE * np.sum(self._swing_m**2)
        # What a cubic leaves of any smooth path looks like two turns of a sine, but is small.
        least_turns = 1.5 if self.size_m > 0.25 * self._span_m else 3.2
        runs_away = best.real * (age_s / length_s - 0.5) > 1.3
        if pure and runs_away and best.imag > least_turns * math.tau:
            return float(best.imag / math.tau / length_s)
        return None

    def _less_course(self, values: Floats) -> Floats:
        return np.asarray(values - self._course @ (self._course.T @ values))


def tapped_mode(
    position_m: Floats, output_v: Floats, period_s: float, band_hz: tuple[float, float]
) -> tuple[float, float, float] | None:
    """The frequency of the one mode that explains the answer to a tap, b, and its gain times b."""
    from scipy.optimize import minimize

    stride = max(int(1 / (16 * band_hz[1] * period_s)), 1)
    count, step_s = len(position_m) // stride, stride * period_s
    moved_m, pushed_v = (
        values[: count * stride].reshape(count, stride).mean(axis=1)
        for values in (position_m - position_m[0], output_v - output_v[0])
    )
    time_s = step_s * np.arange(count)
    free = np.column_stack([np.vander(time_s / time_s[-1], 4), np.cumsum(np.cumsum(pushed_v))])

    def fitted(columns: Floats) -> tuple[float, float, float]:
        """What is left, the mass's b, and the last column's."""
        sizes = np.linalg.norm(columns, axis=0) + 1e-300
        values = np.linalg.lstsq(columns / sizes, moved_m, rcond=None)[0] / sizes
        return float(np.sum((moved_m - columns @ values) ** 2)), values[4] / step_s**2, values[-1]

    def with_mode(mode: Floats) -> tuple[float, float, float]:
        rad_s, damping = math.tau * mode[0], mode[1]
        wave = np.exp(rad_s * (1j - damping) * time_s)
        driven = (wave * np.cumsum(pushed_v / wave)).imag * step_s / rad_s
        return fitted(np.column_stack([free, wave.real, wave.imag, driven]))  # It may ring already.

    trials = [np.array([hz, 0.01]) for hz in np.arange(*band_hz, 0.25 / time_s[-1])]
    rigid_m2, first = fitted(free)[0] + 1e-300, min(trials, key=with_mode)

    def left_share(mode: Floats) -> float:
        return with_mode(mode)[0] / rigid_m2

    best = minimize(left_share, first, method="Nelder-Mead", bounds=[band_hz, (0.0, 0.1)]).x
    left_m2, plant_gain, gain = with_mode(best)
    is_clear = left_m2 < (1 - _TAPPED_SHARE) * rigid_m2 and best[0] > 1.02 * band_hz[0]
    return (float(best[0]), float(plant_gain), float(gain)) if is_clear else None
