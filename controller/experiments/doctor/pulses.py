"""The loopback test's signal, and what the answer to it says.

Each level is held up, down, down and up for about a millisecond. That adds up to no speed and no
distance, should the amplifier be connected after all.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.support.errors import RefusedError

_SHARES = np.array([0.25, 0.5, 0.75, 1.0])
_SIGNS = np.array([1, -1, -1, 1])
_LEAST_HOLD_S, _LEAST_HOLD_CYCLES = 1e-3, 16
_LEAST_ROUNDS = 5


@dataclass(frozen=True)
class Answer:
    """The input reads `scale` times the output, plus `offset_v`."""

    scale: float
    offset_v: float
    nonlinearity_v: float  # the farthest that a level is from that line
    noise_v: float  # rms
    levels_v: list[tuple[float, float]]  # written, and read
    step: list[float]  # the share of a change that is read in its own cycle, and in each after it

    @property
    def delay_cycles(self) -> float:
        """Beyond the next read, which is the soonest that a write can be seen."""
        return max(sum(1 - share for share in self.step[: len(self.step) // 2]) - 1, 0.0)


@dataclass(frozen=True)
class Pulses:
    period_s: float

    @property
    def hold_cycles(self) -> int:
        return max(round(_LEAST_HOLD_S / self.period_s), _LEAST_HOLD_CYCLES)

    def volts(self, peak_v: float, duration_s: float) -> NDArray[np.float64]:
        once = np.repeat(np.outer(peak_v * _SHARES, _SIGNS), self.hold_cycles)
        return np.tile(once, max(round(duration_s / self.period_s / len(once)), _LEAST_ROUNDS))

    def judge(self, written_v: NDArray[np.float64], read_v: NDArray[np.float64]) -> Answer:
        """Medians over the rounds, so that a cycle that was late or lost spoils nothing."""
        shape = -1, len(_SHARES), len(_SIGNS), self.hold_cycles
        levels_v, read_v = written_v.reshape(shape)[0, :, :, 0], read_v.reshape(shape)
        if np.isnan(read_v).all(axis=0).any():
            raise RefusedError(
                "the card gave too few samples in time", "lower loop.rate, and close other programs"
            )
        usual_v, settled = np.nanmedian(read_v, axis=0), slice(self.hold_cycles // 2, None)
        found_v = usual_v[..., settled].mean(axis=-1)
        scale, offset_v = np.polyfit(levels_v.ravel(), found_v.ravel(), 1)
        before_v, after_v = found_v[-1, 2:]
        return Answer(
            scale=float(scale),
            offset_v=float(offset_v),
            nonlinearity_v=float(np.abs(found_v - scale * levels_v - offset_v).max()),
            noise_v=float(np.nanstd(read_v[..., settled] - found_v[..., None])),
            levels_v=sorted(
                zip(levels_v[:, 2:].ravel().tolist(), found_v[:, 2:].ravel().tolist(), strict=True)
            ),
            step=((usual_v[-1, 3] - before_v) / (after_v - before_v or 1.0)).tolist(),
        )
