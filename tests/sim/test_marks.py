"""Switches and the index, as the drivers of both simulated rigs give them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hal
from controller import SettleError, load_config
from hal.contract_bench import Bench, Harness

SPEED_M_S, PERIOD_S = 5e-3, 25e-6
STEP_M = SPEED_M_S * PERIOD_S


def coast(config, duration_s):
    """The signed count, the marks and the index's count in each cycle, with the coil off."""
    bench = Bench()
    bench.encoder, bench.coil = config.encoder.model_dump(), config.coil.model_dump()
    bench.rate_hz, bench.virtual_clock, bench.simulation = 1 / PERIOD_S, True, config.simulation
    harness, rows = Harness(bench), []
    harness.open()
    harness.start()
    for _ in range(round(duration_s / PERIOD_S)):
        harness.cycle()
        rows.append([harness.reading.count, harness.reading.marks, harness.reading.index_count])
    harness.close()
    return ((np.array(rows, dtype=np.int64) + 2**31) % 2**32 - 2**31).T


def simulated(velocity_m_s, **sim):
    return load_config(None, {"sim": {"free": True, "velocity": velocity_m_s, **sim}})


def changes(marks, mark):
    return np.flatnonzero(np.diff(marks & mark)) + 1


@pytest.mark.parametrize(
    ("name", "mark", "sign"),
    [
        ("negative", hal.NEGATIVE_LIMIT, -1),
        ("positive", hal.POSITIVE_LIMIT, 1),
        ("home", hal.HOME, -1),
    ],
)
def test_a_switch_closes_at_its_place_and_bounces_for_its_time(outside_rig, name, mark, sign):
    switch = {"at": sign * 10e-6, "bounce": "3 ms"}
    place = {"home_m" if name == "home" else f"{name}_limit_m": switch["at"]}
    outside = outside_rig(velocity_m_s=sign * SPEED_M_S, switch_bounce_s=3e-3, **place)
    own = simulated(sign * SPEED_M_S, switches={name: switch})
    for config in (own, load_config(outside.config_file)):
        counts, marks, _ = coast(config, 0.008)
        flips = changes(marks, mark)
        assert 10e-6 <= sign * counts[flips[0]] * 1e-9 <= 10e-6 + 8 * STEP_M
        assert len(flips) >= 9
        assert (flips[-1] - flips[0]) * PERIOD_S == pytest.approx(3e-3, abs=0.3e-3)
        assert marks[-1] == mark


def test_a_switch_opens_further_back_than_it_closes():
    home = {"at": "1 um", "side": "positive", "hysteresis": "6 um"}
    counts, marks, _ = coast(simulated(-SPEED_M_S, position="2 um", switches={"home": home}), 0.003)
    (opened,) = changes(marks, hal.HOME)
    assert counts[opened] * 1e-9 == pytest.approx(-5e-6, abs=1.01 * STEP_M)


def test_a_stuck_switch_never_changes():
    switches = {
        "negative": {"at": -1, "stuck": "pressed"},
        "positive": {"at": 0, "stuck": "released"},
    }
    _, marks, _ = coast(simulated(SPEED_M_S, switches=switches), 0.001)
    assert set(marks) == {hal.NEGATIVE_LIMIT}


@given(
    st.floats(1e-6, 3e-6),
    st.sampled_from([-1, 1]),
    st.sampled_from(["latches", "reloads"]),
    st.floats(-1e-3, 1e-3),
)
def test_the_index_is_exact_from_either_side_and_the_count_goes_on(away_m, sign, counter, at_m):
    index, start_m = {"at": at_m, "counter": counter}, at_m - sign * away_m
    speed_m_s = sign * 0.987 * SPEED_M_S
    config = simulated(speed_m_s, position=start_m, index=index, counter_starts_at_zero=True)
    counts, marks, index_counts = coast(config, 0.001)
    true_m = start_m + speed_m_s * PERIOD_S * np.arange(len(counts))
    seen = marks == hal.INDEX
    assert abs(seen.argmax() - away_m / abs(speed_m_s) / PERIOD_S - 0.5) <= 0.501
    assert seen[seen.argmax() :].all()
    assert np.abs((counts - index_counts) - (true_m - at_m) * 1e9)[seen].max() <= 1.001
    assert np.abs(counts - (true_m - start_m) * 1e9).max() <= 2


def test_the_outside_rig_latches_its_index(outside_rig):
    rig = outside_rig(position_m=1e-3, velocity_m_s=-SPEED_M_S, index_m=0.998e-3, home_m=math.inf)
    counts, marks, index_counts = coast(load_config(rig.config_file), 0.001)
    assert list(marks) == list(hal.HOME + hal.INDEX * (np.arange(40) >= changes(marks, hal.INDEX)))
    assert counts[changes(marks, hal.INDEX)[0]] == pytest.approx(-2000, abs=STEP_M * 1e9)
    assert index_counts[-1] == -2000


def test_a_counter_too_narrow_to_reload_is_refused():
    config = load_config(None, {"encoder.bits": 16, "sim.index": {"at": 0, "counter": "reloads"}})
    with pytest.raises(SettleError, match=r"encoder\.bits = 32"):
        coast(config, 0.001)
