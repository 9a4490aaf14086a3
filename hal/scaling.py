"""The records that turn counts into metres and volts into codes; `hal.conversion` uses them."""

import math

from hal.driver import Dac, EncoderOptions
from hal.records import Struct


class Counter(Struct):
    span: float  # 2**bits, or 0 for a count that never wraps
    metres_per_count: float
    offset_m: float
    raw: float  # the last accepted reading
    total: float  # the same, unwrapped


class Quantiser(Struct):
    codes_per_volt: float
    volts_per_code: float
    zero_code: float
    lowest_code: float
    highest_code: float
    safe_code: int
    carry: float


def set_counter(counter: Counter, options: EncoderOptions, bits: int) -> None:
    counter.span = 2.0**bits if bits else 0.0
    counter.metres_per_count = -options.resolution if options.invert else options.resolution
    counter.offset_m = options.offset


def set_quantiser(
    quantiser: Quantiser, dac: Dac, limits_v: tuple[float, float], *, invert: bool
) -> tuple[float, float]:
    """Admit only codes within `limits_v`. Return their range, positive where it pushes forward."""
    lowest = max(dac.min_code, math.ceil(dac.zero_code + limits_v[0] / dac.volts_per_code))
    highest = min(dac.max_code, math.floor(dac.zero_code + limits_v[1] / dac.volts_per_code))
    volts_per_code = -dac.volts_per_code if invert else dac.volts_per_code
    quantiser.volts_per_code = volts_per_code
    quantiser.codes_per_volt = 1 / volts_per_code
    quantiser.zero_code = dac.zero_code
    quantiser.lowest_code = lowest
    quantiser.highest_code = highest
    quantiser.safe_code = dac.safe_code
    low_v, high_v = ((code - dac.zero_code) * volts_per_code for code in (lowest, highest))
    return (high_v, low_v) if invert else (low_v, high_v)
