"""Step metrics of traces, against closed-form responses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.experiments.analyze.analysis import analyze, examine
from controller.support.errors import InputError
from controller.traces.trace import load_trace
from tests.traces.samples import SETTLING_S, SHARE, TIME_S, columns, rows, second_order, written

TICKS_S = np.arange(2401) / 40e3  # 60 ms
STEP_S = 0.005
ON = TICKS_S >= STEP_S
RINGING = second_order(TICKS_S - STEP_S)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_first_order_lag_from_t_zero_either_way(sign):
    time_s = TICKS_S[:801]
    found = analyze(columns(t=time_s, y=sign * (1 - np.exp(-time_s / 1e-3))), criterion=2)
    assert found.settling_time_s == pytest.approx(3.912e-3, abs=1e-6)
    assert found.rise_time_s == pytest.approx(2.197e-3, abs=1e-6)
    assert found.overshoot_percent == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("start", "size"), [(100, 1), (101, -1)])
@pytest.mark.parametrize("with_reference", [True, False])
def test_ringing_away_from_zero_is_judged_from_the_level_before(start, size, with_reference):
    reference = {"ref": start + size * ON} if with_reference else {}
    file = columns(t=TICKS_S, y=start + size * RINGING, **reference)
    found = analyze(file, criterion=2, step_at=None if with_reference else "5 ms")
    assert found.overshoot_percent == pytest.approx(52.66, abs=0.01)
    assert found.peak_time_s == pytest.approx(3.21e-3, abs=25e-6)
    assert found.settling_time_s == pytest.approx(19.60e-3, abs=1e-5)


NEVER_SETTLE = {
    "ramp": (TICKS_S, TICKS_S),
    "sine": (TICKS_S, np.sin(1000 * TICKS_S)),
    "undamped": (TICKS_S, 1 - np.cos(1000 * TICKS_S)),
    "cut short": (TICKS_S[:401], second_order(TICKS_S[:401])),
    "still creeping": (TICKS_S, 1 - np.exp(-TICKS_S / 0.02)),
    "logarithm": (TICKS_S, np.log1p(TICKS_S / 1e-4)),
}


@pytest.mark.parametrize("criterion", [2, 5])
@pytest.mark.parametrize("shape", NEVER_SETTLE)
def test_the_end_of_a_record_is_not_taken_for_a_final_value(cli, shape, criterion):
    time_s, position = NEVER_SETTLE[shape]
    words = "analyze", columns(t=time_s, y=position), "--criterion", criterion, "--json"
    found, stated = cli(*words), cli(*words, "--step-at", 0)
    assert (found.code, found.json["settling_time_s"]) == (1, None)
    assert (stated.code, stated.json["step"], stated.json["settling_time_s"]) == (1, 1, None)
    assert stated.json["not_settled_reason"].startswith("the record ")


def test_a_stated_target_judges_a_record_that_is_still_creeping():
    time_s = 1.3 * TICKS_S
    file = columns(t=time_s, y=1 - np.exp(-time_s / 0.02))
    assert analyze(file, target=1).settling_time_s == pytest.approx(0.02 * np.log(20), rel=1e-4)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_trace_that_never_moves_has_no_step(noise):
    position = 3 + noise * np.random.default_rng(0).normal(size=len(TICKS_S))
    assert analyze(columns(t=TICKS_S, y=position), step_at=STEP_S) is None


def test_an_offset_from_the_reference_is_not_settled():
    found = analyze(columns(t=TICKS_S, ref=ON, y=0.9 * RINGING))
    assert found.settling_time_s is None
    assert found.final_error_m == pytest.approx(0.1, abs=1e-3)


def test_a_reference_that_stepped_before_the_first_sample_is_the_target():
    found = analyze(columns(t=TICKS_S, ref=np.ones(2401), y=second_order(TICKS_S)), criterion=2)
    assert found.settling_time_s == pytest.approx(19.60e-3, abs=1e-5)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([1, -1]), st.sampled_from([1e-9, 0.004, 0.0125]))
def test_a_measured_reference_gives_the_time_of_its_edge(seed, sign, resolution):
    noise = np.random.default_rng(seed).normal(0, 0.002, (2, len(TICKS_S)))
    reference, position = np.round((noise + sign * np.array([ON, RINGING])) / resolution)
    found = analyze(columns(t=TICKS_S, ref=reference, y=position), criterion=10)
    assert found.step_time_s == pytest.approx(STEP_S, abs=1e-9)
    assert found.overshoot_percent == pytest.approx(52.66, abs=1)


@given(st.integers(0, 1000), st.sampled_from([0.0125, 0.02, 0.04]))
@settings(max_examples=20)
def test_a_reference_that_flickers_by_a_code_steps_once(seed, code):
    noise = np.random.default_rng(seed).normal(0, 0.2 * code, len(TICKS_S))
    reference = np.round((ON + noise) / code) * code
    (step,) = examine(columns(t=TICKS_S, ref=reference, y=RINGING)).steps
    assert step[1].step_time_s == pytest.approx(STEP_S, abs=6e-5)


def test_a_ramped_reference_counts_from_its_start():
    reference = np.clip((TICKS_S - STEP_S) / 0.01, 0, 1)
    found = analyze(columns(t=TICKS_S, ref=reference, y=reference))
    assert found.settling_time_s == pytest.approx(0.0095, abs=3e-5)


def test_a_trigger_in_volts_gives_only_the_time():
    found = analyze(columns(t=TICKS_S, ref_V=5 * ON, pos_um=10 * RINGING), criterion=2)
    assert found.target_m == pytest.approx(10e-6, rel=1e-3)
    assert found.settling_time_s == pytest.approx(19.60e-3, abs=1e-5)


def test_the_end_of_a_trigger_pulse_does_not_end_the_step():
    pulse = ON & (TICKS_S < STEP_S + 0.002)
    (step,) = examine(columns(t=TICKS_S, ref_V=5 * pulse, pos_um=10 * RINGING), 2).steps
    assert step[1].settling_time_s == pytest.approx(19.60e-3, abs=1e-5)


@pytest.mark.parametrize("second", [-1, -0.5, 1])
def test_a_trigger_whose_end_moves_the_slider_again_is_two_steps(second):
    time_s = np.arange(6001) / 40e3
    position = second_order(time_s - 0.01) + second * second_order(time_s - 0.07)
    file = columns(t=time_s, ref_V=(time_s >= 0.01) & (time_s < 0.07), pos_um=position)
    times_s = [metrics.settling_time_s for _, metrics in examine(file, 2).steps]
    assert times_s == pytest.approx([19.60e-3] * 2, abs=3e-5)


@given(st.integers(0, 1000), st.lists(st.sampled_from([-4, -1, 1, 2, 4]), min_size=2, max_size=4))
@settings(max_examples=10)
def test_each_step_of_a_noisy_staircase_is_judged(seed, sizes):
    time_s, starts_s = np.arange(5001) / 20e3, 0.01 + 0.06 * np.arange(len(sizes))
    reference = np.random.default_rng(seed).normal(0, 0.002, len(time_s))
    reference += sizes @ (time_s >= starts_s[:, None])
    position = sizes @ second_order(time_s - starts_s[:, None])
    steps = [metrics for _, metrics in examine(columns(t=time_s, ref=reference, y=position)).steps]
    assert [step.step_time_s for step in steps] == pytest.approx(starts_s, abs=6e-5)
    assert [step.overshoot_percent for step in steps] == pytest.approx(
        [52.66] * len(sizes), abs=0.2
    )


def test_a_ramp_that_rests_on_the_way_is_two_steps():
    reference = np.interp(TICKS_S, [0.005, 0.007, 0.025, 0.028], [0, 1, 1, 5])
    steps = examine(columns(t=TICKS_S, ref=reference, y=reference)).steps
    times_s = [metrics.settling_time_s for _, metrics in steps]
    assert times_s == pytest.approx([0.95 * 0.002, 0.95 * 0.003], abs=3e-5)


@pytest.mark.parametrize(("from_s", "settles"), [(0.0067, False), (0.042, True)])
def test_a_gap_counts_only_where_it_could_hide_the_response(from_s, settles):
    kept = ~((from_s < TICKS_S) & (max(from_s + 0.01, 0.03) > TICKS_S))
    found = analyze(columns(t=TICKS_S[kept], ref=ON[kept], y=RINGING[kept]))
    assert (found.settling_time_s is not None) == settles
    assert settles or "no position from" in found.not_settled_reason


def test_a_reference_that_is_no_step_is_refused_unless_ignored():
    file = columns(t=TICKS_S, ref=np.sin(300 * TICKS_S), y=RINGING)
    with pytest.raises(InputError, match="does not step"):
        analyze(file)
    found = analyze(load_trace(file, reference="none"), step_at=STEP_S)
    assert found.overshoot_percent == pytest.approx(52.66, abs=0.01)


def test_each_step_of_a_square_wave_is_judged():
    time_s = np.arange(4801) / 40e3
    position = second_order(time_s - 0.01) - 3 * second_order(time_s - 0.07, damping=0.5)
    file = columns(t=time_s, ref=(time_s >= 0.01) - 3.0 * (time_s >= 0.07), y=position)
    overshoots = [metrics.overshoot_percent for _, metrics in examine(file).steps]
    assert overshoots == pytest.approx([52.66, 16.30], abs=0.01)
    assert analyze(file, step=-1).target_m == -2
    with pytest.raises(InputError, match="no step 3"):
        analyze(file, step=3)


def test_a_stated_step_must_lie_within_the_record():
    file = columns(t=TIME_S + 1000, y=SHARE)
    with pytest.raises(InputError, match="does not hold a step at 0 s"):
        analyze(file, step_at=0)
    assert analyze(file, step_at=1000).settling_time_s == pytest.approx(SETTLING_S, rel=1e-3)


def test_a_record_that_starts_within_the_response_needs_its_baseline():
    file = columns(t=TIME_S[25:], y=SHARE[25:])
    with pytest.raises(InputError, match="--baseline"):
        analyze(file)
    assert analyze(file, baseline=0).settling_time_s == pytest.approx(SETTLING_S, rel=1e-3)


def test_volts_never_appear_under_a_key_in_metres(cli):
    found = cli("analyze", written("t (s),CH1 (mV)\n" + rows("{t},{y}")), "--json").json
    assert (found["unit"], found["target_m"]) == ("V", None)
    assert found["target"] == pytest.approx(0.11)


def test_flags_choose_the_columns_and_the_period(cli):
    file = written("a;b;c\n" + rows("0.5;{r};{y}"))
    done = cli("analyze", file, "--position", "c", "--reference", 2, "--period", "2ms", "--json")
    assert done.code == 0
    assert done.json["settling_time_s"] == pytest.approx(2 * SETTLING_S, rel=1e-3)
    assert done.json["step_time_s"] == pytest.approx(0.04)
