"""The spectra of a recording's force and of what a fit leaves, in narrow bins."""

from dataclasses import dataclass

import numpy as np

from controller.identification.recorded.equation import Equation, Values
from controller.identification.recorded.weighing import unknown
from controller.metrics.response import Floats
from controller.systems.linear import Complexes

HIGHEST_SHARE = 0.2  # of the rate. Above it, sampling folds too much down.
_BIN_SHARE = 0.005  # of its frequency: the width of a light mode
_BROAD_SHARE = 0.15
_TAPERED_SHARE = 0.02  # of the record, at each end
# Feedback alone makes a force of at most the peak of T times the noise, and a sound loop's is 2.
_CLEAR_POWER = 3.0**2


@dataclass(frozen=True)
class Spectra:
    frequency_hz: Floats
    force_power: Floats
    left_power: Floats
    shared: Complexes

    @classmethod
    def of(cls, equation: Equation, values: Values) -> "Spectra":
        from scipy.fft import next_fast_len
        from scipy.ndimage import distance_transform_cdt

        is_known = unknown(equation, values["delay_s"]) == 0
        inside = distance_transform_cdt(is_known) / (_TAPERED_SHARE * len(is_known))
        taper = np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2
        length = next_fast_len(len(taper), real=True)
        force, left = (
            np.fft.rfft(taper * (own - own.mean()), length)[1:]
            for own in (equation.force(values), equation.left(values))
        )
        lines_hz = np.fft.rfftfreq(length, equation.grid.period_s)[1:]
        firsts = np.unique(np.log(lines_hz) // _BIN_SHARE, return_index=True)[1]
        counts = np.diff(firsts, append=len(lines_hz))
        products = np.abs(force) ** 2, np.abs(left) ** 2, force.conj() * left
        sums = (np.add.reduceat(own, firsts) for own in products)
        return cls(np.add.reduceat(lines_hz, firsts) / counts, *sums)

    def broadly(self, power: Floats) -> Floats:
        """Its mean over the bins nearby."""
        logs = np.log(self.frequency_hz)
        near = np.abs(logs[:, None] - logs) < _BROAD_SHARE
        return np.asarray(near @ power / near.sum(axis=1) + 1e-300)

    @property
    def reach_hz(self) -> float:
        """Up to here, the force mostly stands clear of what is left: a mode could not hide."""
        is_clear = self.broadly(self.force_power) > _CLEAR_POWER * self.broadly(self.left_power)
        widths = np.gradient(np.log(self.frequency_hz))
        lead = np.cumsum(np.where(is_clear, widths, -widths))
        lead -= np.minimum(np.minimum.accumulate(lead), 0)  # The slowest may not be excited.
        return float(self.frequency_hz[np.argmax(lead)]) if is_clear.any() else 0.0
