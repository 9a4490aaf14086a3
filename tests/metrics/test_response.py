import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.metrics.response import StepMeter, measure_step

PERIOD_S = 25e-6


def times(end_s):
    return np.arange(round(end_s / PERIOD_S)) * PERIOD_S


def ringing(time_s, zeta=0.2, omega=1000):
    time_s = np.maximum(time_s, 0)
    turned = omega * np.sqrt(1 - zeta**2) * time_s + np.arccos(zeta)
    return 1 - np.exp(-zeta * omega * time_s) * np.sin(turned) / np.sqrt(1 - zeta**2)


def judge(time_s, position_m, at_s=0.0, start=0.0, end=1.0):
    return measure_step(
        time_s, position_m, step_time_s=at_s, baseline_m=start, target_m=end, criterion_percent=2
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_first_order_either_way(sign):
    time_s = times(0.02)
    metrics = judge(time_s, sign * (1 - np.exp(-time_s / 1e-3)), end=sign)
    assert metrics.settling_time_s == pytest.approx(3.912e-3, abs=1e-6)
    assert metrics.rise_time_s == pytest.approx(2.197e-3, abs=1e-6)
    assert metrics.overshoot_percent == 0


@pytest.mark.parametrize(("start", "end"), [(100, 101), (101, 100)])
def test_ringing_away_from_zero_settles_at_its_last_exit(start, end):
    time_s = times(0.06)
    metrics = judge(time_s, start + (end - start) * ringing(time_s - 5e-3), 5e-3, start, end)
    assert metrics.overshoot_percent == pytest.approx(52.66, abs=0.01)
    assert metrics.peak_time_s == pytest.approx(3.21e-3, abs=PERIOD_S)
    assert metrics.settling_time_s == pytest.approx(19.60e-3, abs=1e-5)


@pytest.mark.parametrize(
    ("shape", "end_s"),
    [
        (lambda t: 100 * t, 0.03),
        (lambda t: 100 * t, 0.0101),  # It ends while passing through the band.
        (lambda t: 1 - np.cos(1000 * t), 0.06),
        (ringing, 0.01),
        (ringing, 0.00825),
        (lambda t: np.full_like(t, np.nan), 0.01),
    ],
)
def test_what_has_not_settled_gets_a_reason_and_no_number(shape, end_s):
    metrics = judge(times(end_s), shape(times(end_s)))
    assert metrics.settling_time_s is None
    assert "band" in metrics.not_settled_reason


def test_uneven_times_are_used():
    time_s = np.sort(np.random.default_rng(0).uniform(0, 0.02, 3000))
    metrics = judge(time_s, 1 - np.exp(-time_s / 1e-3))
    assert metrics.settling_time_s == pytest.approx(3.912e-3, abs=1e-6)


@given(st.lists(st.integers(0, 2400), max_size=30), st.floats(0.15, 0.9))
def test_chunks_make_no_difference(cuts, zeta):
    time_s = times(0.06)
    position_m = ringing(time_s, zeta)
    meter = StepMeter(0.0, time_s[-1], 0.0, 1.0, 2)
    for rows in np.split(np.arange(len(time_s)), sorted(cuts)):
        meter.add(time_s[rows], position_m[rows])
    assert vars(meter.result()) == pytest.approx(vars(judge(time_s, position_m)))


@pytest.mark.parametrize(
    ("size_m", "lags"), [(1e-3, np.log(5e4)), (-1e-6, np.log(50)), (2e-8, None)]
)
def test_a_window_is_the_same_band_whatever_the_step(size_m, lags):
    time_s = times(0.02)
    position_m = size_m * (1 - np.exp(-time_s / 1e-3))
    levels = {"step_time_s": 0, "baseline_m": 0, "target_m": size_m}
    metrics = measure_step(time_s, position_m, **levels, criterion_percent=5, window_m=20e-9)
    assert metrics.settling_time_s == (lags and pytest.approx(lags * 1e-3, abs=1e-6))
    assert metrics.criterion_percent == pytest.approx(100 * 20e-9 / abs(size_m))
