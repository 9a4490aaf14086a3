"""The canceller of steady tones: as quick as the loop's margins allow.

It integrates a tone's complex amplitude from the slider's departure from the designed response,
divided by how the closed loop yields at that frequency. So it leaves a step alone.
"""

import math

import numpy as np

from controller.design.margins import Margins, margins
from controller.design.model import LoopModel
from controller.kernel.cancelling import DRIFT_SHARE
from controller.support.errors import RefusedError
from controller.systems.linear import Linear, Tone
from hal.units import format_quantity

_QUICKEST_S, _LEAST_TURNS = 0.05, 2.5  # as a time constant, and in the tone's own periods
_SLOWER, _MOST_SLOWINGS = 1.5, 10
_MOST_COST_DB = 2.5  # of peak sensitivity. However slow it is, it costs 1.5 dB beside its tone.
_NO_PEAK_DB = 3.0


def with_tones(model: LoopModel, gains: Linear, tones_hz: tuple[float, ...]) -> Linear:
    """`gains` are stable. It must be sound wherever the tones drift to."""
    if not tones_hz:
        return gains
    plain = margins(model, gains)
    most_db = max(plain.peak_sensitivity_db + _MOST_COST_DB, _NO_PEAK_DB)

    def is_sound(found: Margins) -> bool:
        return found.stable and found.peak_sensitivity_db <= most_db

    rad_s = math.tau * np.array(tones_hz)
    yielding_m_v = model.yielding(gains, 1j * rad_s)
    for slowings in range(_MOST_SLOWINGS):
        times_s = np.maximum(_QUICKEST_S, _LEAST_TURNS / np.array(tones_hz)) * _SLOWER**slowings
        tones = tuple(map(Tone, rad_s.tolist(), times_s.tolist(), yielding_m_v.tolist()))
        drifted = (
            tuple(tone._replace(rad_s=tone.rad_s * (1 + share)) for tone in tones)
            for share in (0, -DRIFT_SHARE, DRIFT_SHARE)
        )
        if all(is_sound(margins(model, gains._replace(tones=each))) for each in drifted):
            return gains._replace(tones=tones)
    listed = ", ".join(format_quantity(tone_hz, "Hz") for tone_hz in tones_hz)
    raise RefusedError(
        f"controller.cancel = [{listed}] would leave this loop without a sound margin",
        "leave out any tone that lies on a resonance or a notch, or beside another tone",
    )
