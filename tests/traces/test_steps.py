"""Steps that only the position shows, and the flaws that real records have."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter, sawtooth

from controller.experiments.analyze.analysis import analyze, examine
from controller.support.errors import InputError
from controller.traces.trace import load_trace
from tests.traces.samples import RESPONSE_SETTLING_S, columns, last_exit_s, response, written

TIME_S = np.arange(1500) / 1000
SETTLED = pytest.approx(RESPONSE_SETTLING_S, abs=1e-3)


def moves(sizes, starts_s, time_s=TIME_S):
    return np.array(sizes) @ response(time_s - np.array(starts_s)[:, None])


def found_steps(file, **asked):
    return [metrics for _, metrics in examine(file, **asked).steps]


@pytest.mark.parametrize("origin_s", [0, 52, 1.7e9])
@pytest.mark.parametrize("rest_s", [0, 0.003, 1.1])
def test_times_count_from_the_start_of_the_motion(origin_s, rest_s):
    found = analyze(columns(t=origin_s + TIME_S, y=4 + moves([-3], [rest_s])))
    assert found.settling_time_s == SETTLED
    assert found.step_time_s - origin_s == pytest.approx(rest_s, abs=1e-3)
    assert (found.baseline_m, found.target_m) == pytest.approx((4, 1), abs=1e-3)


@pytest.mark.parametrize("hints", [{}, {"step_at": 0}, {"target": 2}])
@pytest.mark.parametrize("earlier", [-6, 0.5])
def test_the_step_at_a_scopes_trigger_starts_from_the_level_just_before_it(earlier, hints):
    file = columns(t=TIME_S - 0.9, y=moves([earlier, 2], [0.3, 0.9]) - earlier)
    found = analyze(file, **hints)
    assert (found.step_time_s, found.settling_time_s) == (0, SETTLED)
    assert found.baseline_m == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("sizes", [[1, -1], [2, -2, 2, -2], [1, 1, -3, 2]], ids=str)
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_step_ends_where_the_next_begins(sizes, noise):
    starts_s = 0.1 + 0.35 * np.arange(len(sizes))
    position = moves(sizes, starts_s) + np.random.default_rng(0).normal(0, noise, len(TIME_S))
    file = columns(t=TIME_S, y=position)
    steps = found_steps(file)
    assert [step.target_m - step.baseline_m for step in steps] == pytest.approx(sizes, abs=0.01)
    assert [step.settling_time_s for step in steps] == pytest.approx(
        [RESPONSE_SETTLING_S] * len(sizes), abs=3e-3
    )
    assert analyze(file, step_at=0.1).target_m == pytest.approx(sizes[0], abs=0.01)


@pytest.mark.parametrize(
    "then", [-moves([1], [1.47]), 3.0 * (TIME_S > 0.8)], ids=["a move that is cut off", "a jump"]
)
def test_what_is_no_step_may_end_one(then):
    (step,) = found_steps(columns(t=TIME_S, y=moves([1], [0.1]) + then))
    assert (step.settling_time_s, step.target_m) == (SETTLED, pytest.approx(1, abs=1e-3))


LATE_S = np.maximum(TIME_S - 0.8, 0)


def test_a_later_push_counts_against_the_step():
    position = moves([1], [0.1]) + moves([0.5, -0.5], [0.8, 0.82])
    (step,) = found_steps(columns(t=TIME_S, y=position))
    last_outside_s = TIME_S[np.abs(position - 1) > 0.05][-1]
    assert step.settling_time_s == pytest.approx(last_outside_s - 0.1, abs=1e-3)


@pytest.mark.parametrize(
    "then", [LATE_S * np.sin(80 * LATE_S), LATE_S**2], ids=["a growing oscillation", "a drift"]
)
def test_leaving_the_band_for_good_counts_against_the_step(then):
    (step,) = found_steps(columns(t=TIME_S, y=moves([1], [0.1]) + then))
    assert (step.step_time_s, step.settling_time_s) == (pytest.approx(0.1), None)
    assert "still moving at its end" in step.not_settled_reason


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("size", [2, -2])
@pytest.mark.parametrize("noise", [0, 2e-3])
@pytest.mark.parametrize("with_reference", [False, True])
def test_a_trigger_in_mid_edge_keeps_the_level_before_the_edge(level, size, noise, with_reference):
    fine_s = np.arange(0, 0.1, 1e-6)
    crossing_s = {at: fine_s[(response(fine_s) >= at).argmax()] for at in (0.1, level, 0.9)}
    time_s, starts_s = TIME_S - 0.8, np.array([-0.45, -crossing_s[level]])
    position = 3 + moves([-2.5, size], starts_s, time_s)
    position += np.random.default_rng(0).normal(0, noise, len(time_s))
    reference = {"ref": 3 + [-2.5, size] @ (time_s >= starts_s[:, None])} if with_reference else {}
    found = examine(columns(t=time_s, y=position, **reference), step_at=0)
    step = found.metrics
    assert (step.baseline_m, step.target_m) == pytest.approx((0.5, 0.5 + size), abs=5e-3)
    assert step.settling_time_s == pytest.approx(RESPONSE_SETTLING_S - crossing_s[level], abs=1e-3)
    assert step.overshoot_percent == pytest.approx(16.3, abs=0.3)
    assert step.rise_time_s == pytest.approx(crossing_s[0.9] - crossing_s[0.1], abs=5e-4)
    assert "before --step-at" in found.notes[-1]


@pytest.mark.parametrize("hints", [{"step_at": 0.1}, {}], ids=["at a stated time", "by its motion"])
@pytest.mark.parametrize("sizes", [[2, 2], [1, 1, 2], [5, -1]], ids=str)
@pytest.mark.parametrize("back", [0, -4], ids=["and stays", "and later goes back"])
def test_a_move_to_a_stated_target_may_rest_on_its_way(sizes, back, hints):
    time_s = np.arange(2500) / 1000
    position = moves(sizes, 0.1 + 0.4 * np.arange(len(sizes)), time_s)
    file = columns(t=time_s, y=position + moves([back], [2.0], time_s))
    step = analyze(file, target=4, **hints)
    assert (step.baseline_m, step.target_m) == (pytest.approx(0, abs=1e-3), 4)
    last_outside_s = time_s[np.abs(position - 4) > 0.2][-1]
    assert step.settling_time_s == pytest.approx(last_outside_s - 0.1, abs=1e-3)
    assert step.overshoot_percent == pytest.approx(100 * (position.max() / 4 - 1), abs=0.01)


def test_a_move_that_stops_short_of_a_stated_target_and_goes_back_has_not_settled():
    step = analyze(columns(t=TIME_S, y=moves([2, -2], [0.1, 0.8])), step_at=0.1, target=4)
    assert (step.settling_time_s, step.final_error_m) == (None, pytest.approx(2, abs=1e-3))


NO_STEP = {
    "sine": lambda phase, _: np.sin(phase),
    "triangle": lambda phase, _: sawtooth(phase, 0.5),
    "sine after a rest": lambda phase, _: np.sin(2 * np.maximum(phase - phase[400], 0)),
    "white noise": lambda _, noise: noise,
    "coloured noise": lambda _, noise: lfilter([1], [1, -0.9], noise),
}


@given(
    st.sampled_from(sorted(NO_STEP)),
    st.floats(1, 40),
    st.floats(0, 7),
    st.sampled_from([0, 0.002, 0.05]),
    st.integers(0, 100),
)
def test_a_wave_or_noise_gets_no_step_figures(shape, cycles, phase, noise, seed):
    noises = np.random.default_rng(seed).normal(size=(2, len(TIME_S)))
    position = NO_STEP[shape](phase + 2 * np.pi * cycles * TIME_S / 1.5, noises[0])
    assert analyze(columns(t=TIME_S - 0.5, y=position + noise * noises[1])) is None


def test_a_ripple_around_a_steady_reference_is_no_step():
    assert analyze(columns(t=TIME_S, ref=0 * TIME_S, y=np.sin(0.7 + 30 * TIME_S))) is None


def test_noise_that_decides_the_last_exit_is_named_in_place_of_a_time():
    position = moves([1], [0.1]) + np.random.default_rng(0).normal(0, 0.017, len(TIME_S))
    found = analyze(columns(t=TIME_S, ref=TIME_S >= 0.1, y=position))
    assert found.settling_time_s is None
    assert "noise of 1." in found.not_settled_reason


def test_a_stuck_axis_does_not_pass_when_the_reference_returns_to_it():
    file = columns(t=TIME_S, ref=(TIME_S > 0.1) & (TIME_S < 0.8), y=0 * TIME_S)
    assert [step.settling_time_s for step in found_steps(file)] == [None, None]


def test_a_pass_does_not_hide_a_later_step_that_failed():
    reference = 1.0 * (TIME_S >= 0.1) + (TIME_S >= 0.8)
    found = examine(columns(t=TIME_S, ref=reference, y=moves([1, 0.8], [0.1, 0.8])))
    assert "step 1 settled, but not 2" in found.notes[-1]


def logged(time_ms, with_reference, first=""):
    """A step from 40 to 290 after 100 rows, which are a millisecond apart."""
    reference, position = 40 + 250 * (TIME_S >= 0.1), 40 + moves([250], [0.1])
    pattern = "{},{},{:.3f}\n" if with_reference else "{0},{2:.3f}\n"
    head = "time_ms,setpoint,position\n" if with_reference else "time_ms,position\n"
    first = first if with_reference else first.replace(",S,", ",")
    body = "".join(map(pattern.format, time_ms, reference, position))
    return written(head + first.replace("S", "0") + body)


@pytest.mark.parametrize("with_reference", [True, False])
@pytest.mark.parametrize(
    "first",
    ["0,S,0\n", "59999,S,0\n", "812345,S,1023\n", "59999,S,290\n", "0.000\n", "59999,S,41\n"],
)
def test_a_stray_first_row_is_ordinary(first, with_reference):
    found = analyze(logged(60_000 + np.arange(1500), with_reference, first))
    assert (found.settling_time_s, found.baseline_m) == (SETTLED, pytest.approx(40, abs=0.1))


STAMPS_MS = {
    "two repeats": np.arange(1500) - np.isin(np.arange(1500), [130, 188]),
    "a coarse clock": np.arange(1500) // 4 * 4,
    "lines that arrive in bursts": np.maximum((np.arange(1500) + 9) // 16 * 16 - 9, -9),
}


@pytest.mark.parametrize("with_reference", [True, False])
@pytest.mark.parametrize("stamps", STAMPS_MS)
def test_repeated_stamps_are_ordinary(stamps, with_reference):
    found = examine(logged(5000 + STAMPS_MS[stamps], with_reference))
    assert found.metrics.settling_time_s == SETTLED
    assert "repeat the time" in found.notes[0]


@pytest.mark.parametrize("with_reference", [True, False])
def test_start_and_end_cut_out_a_step(cli, with_reference):
    busy = np.sin(90 * TIME_S) * ((TIME_S < 0.3) | (TIME_S > 1.1))
    reference = {"ref_mm": busy + 2 * (TIME_S >= 0.5)} if with_reference else {}
    file = columns(t=TIME_S, y_mm=busy + moves([2], [0.5]), **reference)
    done = cli("analyze", file, "--start", "400ms", "--end", "1s", "--json")
    assert (done.code, done.json["settling_time_s"]) == (0, SETTLED)
    assert analyze(file, start=0.5, end="1 s").settling_time_s == SETTLED
    with pytest.raises(InputError, match="fewer than two samples"):
        analyze(file, start=2)


@pytest.mark.parametrize(
    ("heading", "window"), [("y_mm", "40 um"), ("y_V", "40 mV"), ("y_rad", "40 mrad"), ("y", 0.04)]
)
def test_a_window_is_in_the_traces_unit(heading, window):
    file = columns(t=TIME_S, **{heading: moves([2], [0.1])})
    theory_s = last_exit_s(response, 0.02)
    assert analyze(file, window=window).settling_time_s == pytest.approx(theory_s, abs=1e-3)
    with pytest.raises(InputError, match="window"):
        analyze(file, window="3 s")


def test_numpy_numbers_are_plain_and_extremes_are_refused():
    file = columns(t=TIME_S, y=moves([2], [0.1]))
    found = analyze(load_trace(file, position=np.int64(2)), step=np.int8(-1))
    assert (found, found.settling_time_s) == (analyze(file), SETTLED)
    for asked in ({"step": 10**5000}, {"target": 5e-324}, {"baseline": 1e308}):
        with pytest.raises(InputError):
            analyze(file, **asked)
    with pytest.raises(InputError, match="no column"):
        load_trace(file, position=10**5000)
