"""Counter unwrapping, scaling and DAC rounding, for every driver."""

import math

import numpy as np

from hal.native.jit import compiled, rarely
from hal.scaling import Counter, Quantiser


@compiled
def counts_moved(counter: Counter, raw: float) -> float:
    """The shortest way from the last accepted reading to `raw`, signed or unsigned alike."""
    moved = raw - counter.raw
    if counter.span > 0 and abs(moved) >= 0.5 * counter.span:
        rarely()
        moved -= counter.span * np.floor(moved / counter.span + 0.5)
    return moved


@compiled
def is_ambiguous(counter: Counter, moved: float) -> bool:
    """Half the counter's range could have been travelled either way."""
    return counter.span > 0 and abs(moved) >= 0.5 * counter.span


@compiled
def accept_count(counter: Counter, raw: float, moved: float) -> float:
    """Take the reading as true, and return the position in metres."""
    counter.raw = raw
    counter.total += moved
    return counter.total * counter.metres_per_count + counter.offset_m


@compiled
def quantise(quantiser: Quantiser, output_v: float) -> int:
    """The nearest allowed code. The rounding error goes into the next, so the mean is exact."""
    wanted = output_v * quantiser.codes_per_volt + (quantiser.zero_code + quantiser.carry)
    code = np.rint(wanted)
    if quantiser.lowest_code <= code <= quantiser.highest_code:
        quantiser.carry = wanted - code
        return int(code)
    rarely()
    if not math.isfinite(wanted):
        quantiser.carry = 0.0
        return quantiser.safe_code
    code = min(max(code, quantiser.lowest_code), quantiser.highest_code)
    quantiser.carry = min(max(wanted - code, -0.5), 0.5)
    return int(code)


@compiled
def code_to_volts(quantiser: Quantiser, code: int) -> float:
    return (code - quantiser.zero_code) * quantiser.volts_per_code
