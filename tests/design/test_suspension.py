"""A spring, drag and several modes in the design's model, against python-control."""

import control
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from controller import InputError, design_loop, load_config
from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.design.to_control import to_control
from controller.systems.linear import Linear, Mode
from tests.support import virtual_step


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


MODES = st.builds(Mode, decades(1.3, 2.8), decades(-3, -1), st.floats(-1, 1))


@settings(max_examples=150)
@given(
    spring=st.just(0.0) | decades(-2, 6),
    drag=st.just(0.0) | decades(-3, 3),
    modes=st.lists(MODES, max_size=3),
    gains=st.tuples(decades(1, 5), st.just(0.0) | decades(2, 7), decades(-1, 2.5)),
    delay_s=st.floats(0, 1e-3),
)
def test_the_loop_is_called_stable_if_and_only_if_its_poles_are(
    spring, drag, modes, gains, delay_s
):
    gains = Linear(*gains)
    model = LoopModel(2e-4, 2.7, delay_s, spring_per_s2=spring, drag_per_s=drag, modes=tuple(modes))
    poles = control.feedback(to_control("ipd", model, gains, "open")).poles()
    growth_per_s = np.log(np.abs(poles).max()) / 2e-4
    assume(abs(growth_per_s) > 0.02)
    assert margins(model, gains).stable == (growth_per_s < 0)


@pytest.mark.parametrize("law", ["ipd", "smc"])
@pytest.mark.parametrize(
    "stage", [{"stiffness": 2e4}, {"drag": 300}, {"stiffness": 2e5, "drag": 9}]
)
def test_an_exact_design_allows_for_a_spring_and_drag(law, stage):
    controller = {"law": law, "spec": {"method": "exact"}}
    run = virtual_step({"plant": stage, "sim": stage, "controller": controller}, size=2e-5)
    assert run.settling_time_s == pytest.approx(0.1, rel=0.003)
    assert run.metrics.overshoot_percent < 0.1


def test_the_formula_gives_ipd_its_triple_pole_on_a_spring():
    gains = design_loop(None, {"plant": {"stiffness": 2e4, "drag": 50}}).gains
    polynomial = 8.88 * np.array([0, gains["kd"], gains["kp"], gains["ki"]]) + [3.25, 50, 2e4, 0]
    assert polynomial / 3.25 == pytest.approx(np.poly([-60] * 3))


@pytest.mark.parametrize("block", ["plant", "sim"])
def test_a_ninth_mode_is_refused(block):
    mode = {"frequency": 100}
    with pytest.raises(InputError, match=f"(?s){block}.*9 modes.*keep the 8"):
        load_config(None, {block: {"resonance": mode, "modes": [mode] * 8}})
