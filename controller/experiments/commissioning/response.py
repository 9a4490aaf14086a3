"""The plant's frequency response, from a closed loop that was shaken with a multisine."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.design.model import Complexes
from controller.experiments.commissioning.excitation import Multisine
from controller.experiments.commissioning.record import Signals
from controller.metrics.response import Floats

LEAST_COHERENCE = 0.8
_MOST_SCATTER = 0.15
_NEIGHBOURS = 5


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
        return float(self.frequency_hz[np.argmax(lead)]) if np.max(lead) > 0 else 0.0


def measure_response(
    signals: Signals, position_m: Floats, multisine: Multisine, count_m: float
) -> FrequencyResponse:
    """`position_m` has a value in every slot, for at least three repeats.

    Position and output are each correlated with the test signal. Their direct ratio would be
    biased, since the loop feeds every disturbance back into the output.
    """
    position, output, injected = (
        _spectra(values, multisine) for values in (position_m, signals.output_v, signals.injected_v)
    )
    windows = len(position)
    # Rounding to counts repeats with the signal, so no averaging would show it. The longer a
    # count lasts, the more of that error falls among the lines.
    readings_per_count = len(signals.position_m) / (
        np.count_nonzero(np.diff(signals.position_m)) + 1
    )
    rounding = count_m**2 / 12 * readings_per_count * 0.75 * multisine.slots
    with np.errstate(divide="ignore", invalid="ignore"):
        shared = np.mean(position * injected.conj(), axis=0)
        plant = shared / np.mean(output * injected.conj(), axis=0)
        explained = np.abs(shared) ** 2 / _power(injected)
        noise = _power(position - plant * output) * windows / (windows - 1)
        scatter = np.sqrt((_smoothed(noise) / (0.75 * windows) + rounding) / explained)
        coherence = explained / (_power(position) + rounding)
    return FrequencyResponse(
        multisine.frequency_hz,
        np.nan_to_num(plant),
        np.nan_to_num(coherence),
        np.nan_to_num(scatter, nan=math.inf, posinf=math.inf),
    )


def _spectra(values: Floats, multisine: Multisine) -> Complexes:
    """A row for each two repeats. Hann's window keeps the lines apart, and drift out of them."""
    slots = multisine.slots
    repeats = values[: len(values) // slots * slots].reshape(-1, slots)
    rising = np.sin(0.5 * math.pi * np.arange(slots) / slots) ** 2
    folded = repeats[:-1] * rising + repeats[1:] * (1 - rising)
    return np.fft.rfft(folded)[:, multisine.harmonics]


def _power(spectra: Complexes) -> Floats:
    return np.asarray(np.mean(np.abs(spectra) ** 2, axis=0), np.float64)


def _smoothed(noise: Floats) -> Floats:
    """From so few windows, a line can look quiet by luck. Its neighbours say otherwise."""
    padded = np.pad(noise, _NEIGHBOURS // 2, mode="edge")
    nearby = np.median(np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS), axis=1)
    return np.asarray(np.maximum(noise, nearby), np.float64)
