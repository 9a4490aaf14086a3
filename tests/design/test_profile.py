"""The planned move, against python-control and against brute force."""

import math

import control
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from controller.design.model import LoopModel
from controller.design.profile import Room, plan_profile, time_optimal_s
from controller.systems.linear import Mode

PERIOD_S, GAIN, POINTS = 1e-4, 2.0, 40_000
MODES = st.builds(Mode, st.floats(25, 300), st.floats(0.002, 0.2), st.floats(-0.5, 1))


def response_m(model, output_v):
    parts = [
        control.ss([[0, 1], [-spring, -drag]], [[0], [gain * GAIN]], [[1, 0]], 0)
        for spring, drag, gain in model.parts
    ]
    return sum(
        control.forced_response(control.c2d(part, PERIOD_S), U=output_v).outputs for part in parts
    )


@settings(max_examples=15)
@example(
    distance_m=1e-3, load_v=0, spring=0, drag=0, speed_m_s=1, delay=0, modes=[Mode(300, 0.2, 1)]
)
@given(
    distance_m=st.sampled_from([1e-6, -1e-4, 1e-3, -4e-3]),
    load_v=st.floats(-1, 1),
    spring=st.sampled_from([0.0, 300.0]),
    drag=st.floats(0, 20),
    speed_m_s=st.sampled_from([0.02, 1.0]),
    delay=st.integers(0, 9),
    modes=st.lists(MODES, max_size=3),
)
def test_the_output_makes_the_planned_motion_within_the_limits_and_nothing_rings(
    distance_m, load_v, spring, drag, speed_m_s, delay, modes
):
    model = LoopModel(
        PERIOD_S, GAIN, delay * PERIOD_S, spring_per_s2=spring, drag_per_s=drag, modes=tuple(modes)
    )
    stiffness = 1 / sum(GAIN * gain / k for k, _, gain in model.parts) if spring else 0.0
    room = Room(distance_m, -2 - load_v, 2 - load_v, stiffness, speed_m_s)
    profile = plan_profile(model, room, POINTS)
    output_v = np.pad(np.pad(profile.output_v, (0, 500), "edge"), (delay, 0))
    true_m = response_m(model, output_v)
    planned_m = np.pad(profile.position_m, (0, 500 + delay), constant_values=distance_m)
    assert np.abs(true_m - planned_m).max() < 2e-5 * abs(distance_m) + 0.5e-9
    assert np.abs(output_v + load_v).max() < 2
    assert np.abs(np.diff(true_m)).max() / PERIOD_S < speed_m_s
    assert np.abs(np.diff(output_v)).max() < 4 * PERIOD_S / 2.9e-3


def test_a_long_move_fits_the_table():
    profile = plan_profile(LoopModel(25e-6, GAIN), Room(0.04, -2, 2, 0, 1e-4), POINTS)
    assert len(profile.output_v) <= POINTS
    assert profile.duration_s == pytest.approx(0.04 / 0.9e-4, rel=0.01)


def test_the_limit_of_a_free_mass():
    assert time_optimal_s(GAIN, Room(-1e-3, -2, 2, 0, 1)) == pytest.approx(2 * math.sqrt(1e-3 / 4))
    assert time_optimal_s(GAIN, Room(0.01, -2, 2, 0, 0.1)) == pytest.approx(0.1 + 0.1 / 4)


def test_the_limit_on_a_spring_under_a_load_is_that_of_the_one_switch_that_arrives():
    def push(volts, state, until_s):
        halts = lambda _, x: x[1]  # noqa: E731
        halts.terminal, halts.direction = True, -1
        rates = lambda _, x: [x[1], GAIN * (volts - 1000 * x[0])]  # noqa: E731
        return solve_ivp(rates, (0, until_s), state, events=halts, rtol=1e-10, atol=1e-14)

    braking = push(-2.5, push(1.5, [0, 0], 0.025).y[:, -1], 1)
    room = Room(braking.y[0, -1], -2.5, 1.5, 1000, 1)
    assert time_optimal_s(GAIN, room) == pytest.approx(0.025 + braking.t[-1], rel=1e-6)
