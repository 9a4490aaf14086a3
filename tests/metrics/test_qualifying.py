"""The arithmetic of `qualify`, on numbers that can be worked out by hand."""

import math

import numpy as np
import pytest

from controller.metrics.cyclic import cyclic_error, tones_of, without_trend
from controller.metrics.positioning import judge_positioning, positioning_uncertainty
from controller.metrics.staircase import judge_staircase
from controller.metrics.uncertainty import rms_uncertainty, slope_of


def readings(*ways):
    """Three about each mean, whose standard deviation is then exactly the given one."""
    return np.array([[[mean - s, mean, mean + s] for mean, s in way] for way in ways], float)


@pytest.mark.parametrize(
    ("up", "down", "accuracy", "repeatability", "reversal"),
    [
        # From 0 − 2 to 13 + 4; 2 + 4 + 3 at the second target.
        ([(0, 1), (10, 1)], [(1, 1), (13, 2)], 19, 9, 3),
        # 4·5 going up is more than 10 + 2 + 1, and the largest reversal is at the other target.
        ([(0, 5), (4, 1)], [(1, 1), (-2, 1)], 20, 20, 6),
        ([(0, 1), (4, 1)], [(1, 5), (-2, 1)], 20, 20, 6),
    ],
)
def test_the_three_figures(up, down, accuracy, repeatability, reversal):
    for zero, sign in ((0, 1), (1000, -1)):
        found = judge_positioning(zero + sign * readings(up, down))
        assert found[:3] == pytest.approx((accuracy, repeatability, reversal))


@pytest.mark.parametrize("slope", [0, 3])
def test_their_uncertainty_covers_the_truth_in_19_of_20_tests(slope):
    means = np.array([[0.0], [slope]]) + slope * np.arange(11)
    truth = np.array([11 * slope + 4, 4 + slope, slope, 1])
    tests = means[..., None] + np.random.default_rng(1).standard_normal((500, 2, 11, 5))
    found = np.array([judge_positioning(test) for test in tests])
    per_scatter = np.array(positioning_uncertainty(tests[0])) / found[0, 3]
    covered = (np.abs(found - truth) <= per_scatter * found[:, 3:]).mean(0)
    assert (covered > 0.92).all()
    assert slope or (covered < 0.98).all()


def test_a_slope_and_an_rms_are_within_their_uncertainty_in_19_of_20_records():
    records, x = np.random.default_rng(2).standard_normal((400, 1000)), np.arange(10.0)
    slopes = np.array([slope_of(x, 2 * x + record[:10]) for record in records])
    assert np.mean(np.abs(slopes[:, 0] - 2) <= slopes[:, 1]) == pytest.approx(0.95, abs=0.03)
    within = [abs(math.sqrt(np.mean(r**2)) - 1) <= rms_uncertainty(r) for r in records]
    assert np.mean(within) == pytest.approx(0.95, abs=0.03)


def test_a_cyclic_error_is_told_from_a_larger_vibration():
    def scanned(speed_m_s, cyclic_m):
        time_s = np.arange(8000) / 4000
        difference_m = cyclic_m * np.sin(math.tau * speed_m_s * time_s / 4e-6) + 1e-6 * time_s
        difference_m += 50e-9 * np.sin(math.tau * 73 * time_s)
        return tones_of(time_s, without_trend(time_s, difference_m), speed_m_s)

    found = cyclic_error(scanned(1e-4, 20e-9), scanned(0.618e-4, 20e-9), 1e-9)
    assert found[:2] == pytest.approx((20e-9, 4e-6), rel=0.005)
    assert cyclic_error(scanned(1e-4, 0), scanned(0.618e-4, 0), 1e-9) is None


@pytest.mark.parametrize(
    ("levels", "swing", "shown"),
    [
        ([0, 1, 2.2, 1.1, 0], 0.24, True),
        ([0, 1, 2, 1, 0], 0.26, False),
        ([0, 1, 2, 1.3, 0.3], 0, False),  # lost motion
        ([0, -1, -2, -1, 0], 0, False),
    ],
)
def test_a_staircase_shows_if_each_step_is_right_and_clear(levels, swing, shown):
    treads = [level + swing * np.repeat([1, -1], 100) for level in levels]
    assert judge_staircase(treads, np.array([1, 1, -1, -1])).shown is shown
