"""The plant's frequency response, from a closed loop that was shaken in bursts of a multisine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.identification.excitation import Lines
from controller.identification.record import Signals
from controller.metrics.response import Floats
from controller.systems.linear import Complexes

LEAST_COHERENCE = 0.8
REPEATS = 3  # in a burst
_MOST_SCATTER = 0.15
_NEIGHBOURS = 9


@dataclass(frozen=True)
class FrequencyResponse:
    """Position over output at each line of the test signal."""

    frequency_hz: Floats
    plant_m_per_v: Complexes
    coherence: Floats  # of the position with the test signal
    scatter: Floats  # the standard error of `plant_m_per_v`, as a share of it

    @property
    def usable(self) -> NDArray[np.bool_]:
        return (self.coherence >= LEAST_COHERENCE) & (self.scatter <= _MOST_SCATTER)

    @property
    def reach_hz(self) -> float:
        """Up to here, most lines are usable: a resonance could not hide."""
        lead = np.cumsum(np.where(self.usable, 1, -1))
        lead -= np.minimum(np.minimum.accumulate(lead), 0)  # Friction may spoil the lowest.
        return float(self.frequency_hz[np.argmax(lead)]) if np.max(lead) > _NEIGHBOURS else 0.0


@dataclass(frozen=True)
class Spectra:
    """Indexed by burst, window and line."""

    position_m: Complexes
    output_v: Complexes
    injected_v: Complexes
    rounding_m2: float  # what rounding to counts adds to each, which no averaging would show

    @classmethod
    def of(
        cls, bursts: Sequence[Signals], positions_m: Floats, lines: Lines, count_m: float
    ) -> "Spectra":
        """`positions_m` has a row for each burst, with a value in every slot."""
        # The longer a count lasts, the more of its error falls among the lines.
        readings_per_count = max(
            len(burst.position_m) / (np.count_nonzero(np.diff(burst.position_m)) + 1)
            for burst in bursts
        )
        return cls(
            at_lines(positions_m, lines),
            at_lines(np.array([burst.output_v for burst in bursts]), lines),
            at_lines(np.array([burst.injected_v for burst in bursts]), lines),
            count_m**2 / 12 * readings_per_count * 0.75 / lines.slots,
        )

    def less(self, lost_v: Complexes, misread_m: Complexes) -> "Spectra":
        """Without what is known to have gone astray, on the way to the slider and back."""
        return Spectra(
            self.position_m - misread_m,
            self.output_v - lost_v,
            self.injected_v - lost_v,
            self.rounding_m2,
        )

    @property
    def plant_m_per_v(self) -> Complexes:
        """Position and output are each correlated with the test signal.

        Their direct ratio would be biased, since the loop feeds each disturbance into the output.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(self._shared(self.position_m) / self._shared(self.output_v))

    def variances_m2(self) -> tuple[Floats, Floats]:
        """Of one burst's position at each line: from noise alone, and from all causes.

        Noise differs between the windows of a burst. Distortion repeats with the signal, as a
        tone on a line does, and so differs only between bursts.
        """
        left_m = self.position_m - self.plant_m_per_v * self.output_v
        bursts, windows = left_m.shape[:2]
        # Neighbouring windows overlap, which makes them a little alike.
        within = 1.4 * np.var(left_m, axis=1, ddof=1).mean(axis=0) / windows
        noise = _smoothed(within, bursts * (windows - 1)) + self.rounding_m2
        if bursts == 1:
            return noise, noise
        between = np.sum(np.abs(left_m.mean(axis=1)) ** 2, axis=0) / (bursts - 1)
        return noise, np.maximum(noise, _smoothed(between, bursts - 1))

    def response(self, lines: Lines) -> FrequencyResponse:
        with np.errstate(divide="ignore", invalid="ignore"):
            explained = np.abs(self._shared(self.position_m)) ** 2 / _power(self.injected_v)
            scatter = np.sqrt(self.variances_m2()[1] / len(self.position_m) / explained)
            coherence = explained / (_power(self.position_m) + self.rounding_m2)
        return FrequencyResponse(
            lines.frequency_hz,
            self.plant_m_per_v,
            np.nan_to_num(coherence),
            np.nan_to_num(scatter, nan=math.inf, posinf=math.inf),
        )

    def _shared(self, spectra: Complexes) -> Complexes:
        return np.asarray(np.mean(spectra * self.injected_v.conj(), axis=(0, 1)), np.complex128)


def at_lines(values: Floats, lines: Lines) -> Complexes:
    """The last axis, of `REPEATS` repeats at any rate, becomes two: the window and the line.

    A window is two repeats long. Hann's shape keeps the lines apart, and drift out of them.
    """
    repeats = values.reshape(*values.shape[:-1], REPEATS, -1)
    points = repeats.shape[-1]
    rising = np.sin(0.5 * math.pi * np.arange(points) / points) ** 2
    folded = repeats[..., :-1, :] * rising + repeats[..., 1:, :] * (1 - rising)
    seen = lines.harmonics < points / 2
    return np.asarray(np.fft.rfft(folded)[..., lines.harmonics * seen] * (seen / points))


def _power(spectra: Complexes) -> Floats:
    return np.asarray(np.mean(np.abs(spectra) ** 2, axis=(0, 1)), np.float64)


def _smoothed(variance: Floats, samples: int) -> Floats:
    """From so few samples, a line can look quiet by luck. Its neighbours say otherwise."""
    padded = np.pad(variance, _NEIGHBOURS // 2, mode="reflect")
    nearby = np.median(np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS), axis=1)
    median_over_mean = 1 - 0.32 / samples
    return np.asarray(np.maximum(variance / 2, nearby / median_over_mean), np.float64)
