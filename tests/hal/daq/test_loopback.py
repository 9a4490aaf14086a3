"""`settle doctor --loopback` on the stand-in cards, whose analog input 1 has the output."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from controller.experiments.doctor import loopback
from controller.experiments.doctor.pulses import Pulses
from hal.daq.playback import Player
from hal.system.realtime import Granted
from tests.hal.daq.cards import rig_config, stand_in

INPUTS = {"comedi": "1", "nidaqmx": "Dev1/ai1"}
PERIOD_S = 25e-6


@pytest.fixture(params=INPUTS)
def card(request, cli, monkeypatch):
    """It keeps its own time, so that no stall of this PC changes what it reads."""
    monkeypatch.setattr(loopback, "_DURATION_S", 0.15)
    monkeypatch.setattr(loopback, "enter_real_time", lambda *_arguments: Granted())
    config = rig_config(request.param, request.param, {"limits.output": "4 V"})
    Path("rig.yaml").write_text(config.model_dump_json())
    with stand_in(request.param) as card:
        card.lockstep, card.period_ns, card.loopback_gain = True, 25_000, 1.0
        words = "doctor", "rig.yaml", "--loopback", "--input", INPUTS[request.param]
        vars(card).update(driver=request.param, run=lambda *more: cli(*words, *more))
        yield card
        assert (card.safe, card.enablings, card.handles) == (True, 0, 0)


def statuses(result):
    return {finding["check"]: finding["status"] for finding in result.json["findings"]}


def test_a_sound_card_has_the_delay_that_its_driver_states(card):
    result = card.run("--yes", "--json")
    link = result.json["link"]
    assert result.code == 0
    assert {statuses(result)[check] for check in ("scale", "offset", "linearity", "delay")} == {
        "ok"
    }
    assert link["delay_s"] == pytest.approx(PERIOD_S * (card.driver == "nidaqmx"), abs=1e-9)
    assert link["delay_s"] == pytest.approx(link["assumed_delay_s"], abs=1e-9)
    assert card.peak_volts == pytest.approx(4, abs=1e-3)
    report = json.loads(Path(result.json["report"]).read_text())
    assert (report["link"], report["config"]["coil"]["driver"]) == (link, card.driver)
    assert "kernel" in report["versions"]
    if card.driver == "comedi":  # This PC paces it, and a stall can only lengthen the cycle.
        assert link["period_ns"]["mean"] >= 24_900
        assert 0 < link["io_ns"]["p50"] <= link["period_ns"]["max"]


def test_its_flaws_are_measured(card):
    card.loopback_gain, card.loopback_offset_v, card.loopback_lag = 0.97, 0.012, 3
    result = card.run("--yes", "--json")
    link = result.json["link"]
    assert (link["scale"], link["offset_v"]) == pytest.approx((0.97, 0.012), abs=2e-4)
    assert link["delay_s"] - link["assumed_delay_s"] == pytest.approx(3 * PERIOD_S, abs=1e-8)
    assert {statuses(result)[check] for check in ("scale", "offset", "delay")} == {"warn"}


@pytest.mark.parametrize(
    ("gain", "words"), [(0, "does not follow"), (3, "reads 3.00"), (-1, "reads -1.00")]
)
def test_a_wrong_wire_or_range_fails_and_is_still_reported(card, gain, words):
    card.loopback_gain = gain
    result = card.run("--yes", "--out", "card.json")
    assert (result.code, words in result.err) == (2, True)
    assert words in Path("card.json").read_text()
    assert gain or card.peak_volts < 0.41, "an output that is not seen must stay small"


def test_nothing_is_driven_without_consent_a_sound_name_and_a_place_for_the_report(card):
    Path("mine.json").write_text("mine")
    assert "not confirmed" in card.run().err
    assert "already exists" in card.run("--yes", "--out", "mine.json").err
    assert "input = 'x' is no analog input" in card.run("--yes", "--input", "x").err
    assert card.writes == 0
    assert sorted(path.name for path in Path().iterdir()) == ["mine.json", "rig.yaml"]


def test_a_signal_or_a_failed_call_leaves_the_output_at_zero(card, monkeypatch):
    function = {"comedi": "comedi_data_read", "nidaqmx": "DAQmxReadAnalogScalarF64"}[card.driver]
    card.fail(function, 5 if card.driver == "comedi" else -50152, after=100)
    assert "reading" in card.run("--yes", "--out", "failed.json").err
    assert card.safe
    play = Player.play
    monkeypatch.setattr(
        Player, "play", lambda *given: os.kill(os.getpid(), signal.SIGTERM) or play(*given)
    )
    assert card.run("--yes").code == 143


@given(st.floats(0.5, 2), st.floats(-0.1, 0.1), st.integers(0, 8), st.floats(0, 0.5))
def test_a_noisy_lagging_answer_with_lost_samples_is_judged_right(scale, offset_v, delay, pole):
    pulses, random = Pulses(PERIOD_S), np.random.default_rng(3)
    written_v = pulses.volts(2.0, 0.3)
    read_v = scale * lfilter([0] * (delay + 1) + [1 - pole], [1, -pole], written_v) + offset_v
    read_v += random.normal(0, 1e-3, len(read_v))
    read_v[random.random(len(read_v)) < 0.05] = np.nan
    answer = pulses.judge(written_v, read_v)
    assert (answer.scale, answer.offset_v) == pytest.approx((scale, offset_v), abs=3e-4)
    assert answer.delay_cycles == pytest.approx(delay + pole / (1 - pole), abs=0.01)
    assert answer.noise_v == pytest.approx(1e-3, rel=0.1)


def test_the_pulses_would_leave_a_slider_where_it_was():
    speed = np.cumsum(Pulses(PERIOD_S).volts(2.0, 0.1)) * 0.8 * 11.1 / 3.25 * PERIOD_S
    position_m = np.cumsum(speed) * PERIOD_S
    assert (speed[-1], position_m[-1]) == pytest.approx((0, 0), abs=1e-12)
    assert np.abs(position_m).max() < 6e-6
