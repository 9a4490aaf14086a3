import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.conversion import accept_count, code_to_volts, counts_moved, is_ambiguous, quantise
from hal.driver import Dac, EncoderOptions
from hal.scaling import Counter, Quantiser, set_counter, set_quantiser
from tests.support import truth, virtual_step

OFFSET_BINARY = Dac(20 / 65535, 0, 65535, 32767.5)


def counter_of(bits):
    counter = Counter()
    set_counter(counter, EncoderOptions(driver="any", resolution=1e-6), bits)
    return counter


def positions(counter, readings):
    return [accept_count(counter, raw, counts_moved(counter, raw)) for raw in map(float, readings)]


def quantiser_of(dac, limits_v=(-10, 10), invert=False):
    quantiser = Quantiser()
    set_quantiser(quantiser, dac, limits_v, invert=invert)
    return quantiser


@pytest.mark.parametrize(
    ("bits", "readings", "moves"),
    [(32, [1, 0, 4294967295], [-1, -1]), (16, [32767, -32768], [1]), (24, [0, 2**24 - 2], [-2])],
)
def test_a_counter_wraps(bits, readings, moves):
    assert np.diff(positions(counter_of(bits), readings)) == pytest.approx(np.array(moves) * 1e-6)


@given(st.sampled_from([8, 16, 24, 32]), st.booleans(), st.lists(st.floats(-1, 1), max_size=40))
def test_any_walk_is_unwrapped(bits, signed, shares):
    half = 2 ** (bits - 1)
    walk = np.cumsum([0, *(round(share * (half - 1)) for share in shares)])
    readings = (walk + signed * half) % (2 * half) - signed * half
    assert positions(counter_of(bits), readings) == pytest.approx(walk * 1e-6, abs=1e-9)


def test_half_the_range_is_ambiguous():
    counter = counter_of(16)
    ambiguous = [is_ambiguous(counter, counts_moved(counter, raw)) for raw in (32767.0, 32768.0)]
    assert ambiguous == [False, True]


@given(st.floats(-0.01, 0.01), st.sampled_from([Dac.bipolar(16, 10), OFFSET_BINARY]), st.booleans())
def test_the_rounding_error_is_carried_forward(wanted_v, dac, invert):
    quantiser = quantiser_of(dac, invert=invert)
    codes = np.array([quantise(quantiser, wanted_v) for _ in range(200)])
    mean_v = (codes.mean() - dac.zero_code) * dac.volts_per_code * (-1 if invert else 1)
    assert mean_v == pytest.approx(wanted_v, abs=dac.volts_per_code / 200)


@given(st.lists(st.floats(), max_size=20), st.floats(1e-3, 20), st.floats(1e-3, 20))
def test_no_value_gives_a_code_beyond_the_limits(values_v, below_v, above_v):
    quantiser = quantiser_of(OFFSET_BINARY, (-below_v, above_v))
    for value_v in values_v:
        code = quantise(quantiser, value_v)
        assert 0 <= code <= 65535
        assert -below_v <= code_to_volts(quantiser, code) <= above_v


def test_offset_binary_is_safe_at_mid_scale():
    quantiser = quantiser_of(OFFSET_BINARY, (-12, 12))
    assert quantise(quantiser, math.nan) in (32767, 32768)
    assert quantise(quantiser, 12.0) == 65535


def test_a_move_across_the_wrap_at_speed_rejects_nothing():
    run = virtual_step({"encoder": {"bits": 12, "resolution": 1e-7}}, size=-0.019)
    assert (run.stop_reason, run.info["rejected_samples"]) == ("completed", 0)
    assert truth(run)["position_m"] == pytest.approx(-0.019, abs=5e-7)


@pytest.mark.parametrize(
    ("overrides", "true_m"),
    [
        ({"encoder.invert": True, "coil.invert": True}, -10e-6),
        ({"encoder.invert": True, "sim.faults": [{"kind": "encoder_reversed"}]}, 10e-6),
        ({"coil.invert": True, "sim.force_constant": -11.1}, 10e-6),
    ],
)
def test_inverting_mends_reversed_wiring(overrides, true_m):
    run = virtual_step(overrides)
    assert run.settling_time_s == pytest.approx(0.105, rel=5e-3)
    assert truth(run)["position_m"] == pytest.approx(true_m, abs=20e-9)


def test_the_slider_hunts_by_less_than_a_count():
    run = virtual_step({"encoder.resolution": 5e-9}, duration=2)
    assert np.std(run.position_m[20_000:80_000]) < 3e-9
