import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import design_loop, load_config
from controller.kernel.codes import STEP_OR_RAMP
from controller.kernel.filters import filter_velocity
from controller.kernel.rows import CONTROLLING
from controller.kernel.states import CONFIRMED
from controller.runs.samples import SampleList
from controller.runtime import program
from controller.runtime.gains import gains_record
from controller.runtime.session import Session
from controller.systems.law import Signals, law_class
from tests.support import truth, virtual_step

PERIOD_S, DAC_STEP_V = 25e-6, 10 / 32768
BOTH_LAWS = pytest.mark.parametrize("law", ["ipd", "smc"])


def gains_of(law, settling_s=0.1):
    controller = {"law": law, "spec": {"settling_time": settling_s}}
    return gains_record(design_loop(None, {"controller": controller}))


@BOTH_LAWS
def test_the_start_is_bumpless_anywhere(law):
    run = virtual_step({"controller.law": law, "sim.position": 3e-3})
    assert not run.output_v[run.time_s < run.metrics.step_time_s].any()


def law_of(name):
    return law_class(name)(**design_loop(None, {"controller.law": name}).gains)


def test_a_new_setpoint_moves_ipd_by_one_increment_of_the_integral():
    law, now = law_of("ipd"), Signals()
    now.position_m = now.reference_m = 3e-3
    law.take_over(state := law.State(), now, 0.0)
    now.reference_m, now.elapsed_s = 4e-3, PERIOD_S
    assert law.step(state, now) == pytest.approx(law.ki * 1e-3 * PERIOD_S)


@BOTH_LAWS
@given(position_m=st.floats(-0.02, 0.02), velocity_m_s=st.floats(-0.1, 0.1), volts=st.floats(-9, 9))
def test_a_law_takes_over_without_a_bump(law, position_m, velocity_m_s, volts):
    law, now = law_of(law), Signals()
    now.position_m, now.velocity_m_s = position_m, velocity_m_s
    law.take_over(state := law.State(), now, volts)
    assert law.step(state, now) == pytest.approx(volts, abs=1e-9)


@given(st.lists(st.floats(25e-6, 5e-3), min_size=80, max_size=80))
def test_the_velocity_is_right_for_any_spacing_of_samples(gaps_s):
    gains, velocity_m_s = gains_of("ipd"), 0.0
    for gap_s in gaps_s:
        velocity_m_s = filter_velocity(gains, velocity_m_s, 0.02 * gap_s, gap_s)
    assert velocity_m_s == pytest.approx(0.02)


@BOTH_LAWS
@pytest.mark.parametrize("invert", [False, True])
def test_recovery_does_not_depend_on_how_long_the_slider_was_blocked(law, invert):
    def released(blocked_s):
        overrides = {
            "controller.law": law,
            "limits.output": [-0.2, 0.5],
            "coil.invert": invert,
            "sim.force_constant": -11.1 if invert else 11.1,
            "sim.faults": [{"kind": "blocked", "duration": blocked_s}],
        }
        with Session(load_config(None, overrides), "virtual") as session:
            session.confirm("", True)
            # A user cannot switch these trips off; they would end the run before the release.
            session.limits.answer_s = session.limits.saturation_s = session.limits.following_m = 99
            session.begin([rows := SampleList()])
            session.block.loop.machine.polarity = CONFIRMED
            session.perform(
                [program.move(1e-4, STEP_OR_RAMP), program.wait(blocked_s + 0.4, judged=True)]
            )
            devices = session.finish().devices
        assert min(devices["coil"]["output_range_v"]) >= -0.2
        assert max(devices["coil"]["output_range_v"]) <= 0.5
        return rows.rows["position_m"][round(blocked_s / PERIOD_S) :][:16_000]

    short_m, long_m = released(1), released(10)
    assert long_m == pytest.approx(short_m, abs=2e-8)
    assert long_m[-1] == pytest.approx(1e-4, abs=1e-7)


@BOTH_LAWS
def test_a_raw_step_deep_into_saturation_comes_to_its_target(law):
    run = virtual_step({"controller.law": law, "limits.output": 0.5}, size=0.008, raw=True)
    assert run.stop_reason == "completed"
    assert truth(run)["position_m"] == pytest.approx(0.008, abs=1e-7)


def test_no_integral_gain_is_no_error():
    run = virtual_step({"controller.gains.ki": 0, "sim.load": 0.05}, size=10e-9)
    assert np.isfinite(run.output_v).all()
    assert (run.stop_reason, run.settling_time_s) == ("completed", None)


@BOTH_LAWS
def test_enabling_again_holds_where_the_slider_now_is(law):
    with Session(load_config(None, {"controller.law": law}), "virtual") as session:
        session.confirm("", True)
        session.begin()
        session.perform(
            [
                program.move(1e-3, STEP_OR_RAMP, relative=True),
                program.wait(0.5),
                program.verify(switch_off=True),
            ]
        )
        session.finish()
        session._loop._engine._rig.coil.rig.record.state[:2] = 2e-3, 0.0
        session.begin([rows := SampleList()])
        session.perform([program.wait(0.2), program.verify(switch_off=True)])
        assert session.finish().stop_reason == "completed"
    assert rows.rows["reference_m"] == pytest.approx(2e-3, abs=1e-12)
    assert np.abs(rows.rows["output_v"][rows.rows["phase"] == CONTROLLING]).max() < DAC_STEP_V
