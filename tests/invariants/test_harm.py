"""No harm, and no large force without evidence."""

import numpy as np
import pytest

import controller
from controller import TripError
from tests.as_built import STOP_M
from tests.invariants.templates import (
    GENTLE_M_S,
    MODE_M_S,
    REVERSED_M_S,
    config_of,
    fault,
    met_m_s,
    mode,
    run,
)
from tests.support import truth


@pytest.mark.parametrize("frequency_hz", [15, 20, 30])
@pytest.mark.parametrize("gain", [-0.8, 0.8])
def test_an_unstated_low_mode_does_not_crash_identify(frequency_hz, gain):
    done = run(controller.identify, None, mode(frequency_hz, gain))
    assert max(map(abs, truth(done)["position_range_m"])) < 2e-3
    assert abs(truth(done)["velocity_m_s"]) < 1e-3


@pytest.mark.parametrize("frequency_hz", [17, 40])
def test_nor_does_it_keep_homing_from_its_end(frequency_hz):
    done = run(controller.home, "as-built", mode(frequency_hz, -0.8))
    assert done.stop_reason in ("completed", "oscillation")  # The law is unstable on that rig.
    assert (done.time_s[-1] < 60, met_m_s(done) < MODE_M_S) == (True, True)


@pytest.mark.parametrize("reversed_", [True, False])
@pytest.mark.parametrize(("force_n", "frequency_hz"), [(5, 30), (1, 50), (2, 17)])
def test_a_vibration_is_no_evidence_of_the_polarity(reversed_, force_n, frequency_hz):
    shaken = {"sim.load_sine": {"amplitude": force_n, "frequency": frequency_hz}}
    done = run(controller.step, None, shaken | {"encoder.invert": reversed_}, size=5e-3)
    assert met_m_s(done) < REVERSED_M_S
    if reversed_:
        before = done.output_v[done.time_s < done.info["trip"]["time_s"]]
        assert np.abs(before).max() < 1.31 * 3.25 / 8.88
    else:
        assert done.stop_reason != "reversed_polarity"


@pytest.mark.parametrize("velocity_m_s", [-0.03, 0.03])
def test_a_reversed_rig_that_drifts_out_of_a_narrow_travel_is_named_and_braked(velocity_m_s):
    narrow = {"limits.travel": 1.5e-3, "sim.end_stops": [-STOP_M, STOP_M]}
    drifting = narrow | {"sim.velocity": velocity_m_s} | fault("encoder_reversed", 0)
    done = run(controller.step, None, drifting)
    assert (done.stop_reason, met_m_s(done)) == ("reversed_polarity", 0)
    assert abs(truth(done)["velocity_m_s"]) < 1e-4


def test_an_obstacle_that_passes_for_the_stop_fails_the_homing():
    short = {"sim.end_stops": [-0.015, STOP_M], "sim.position": 0}
    done = run(controller.move, "as-built", short, to=0.019)
    assert (done.stop_reason, met_m_s(done) < GENTLE_M_S) == ("homing_failed", True)


def test_tune_writes_the_stroke_and_a_homing_that_disagrees_fails():
    tuned = controller.tune(
        config_of("as-built", {}), tolerance=2, clock="virtual", save=False
    ).config
    assert tuned.homing.stroke == pytest.approx(2 * STOP_M, abs=3e-4)
    assert controller.step(tuned, clock="virtual", save=False).stop_reason == "completed"
    short = controller.load_config(tuned, {"sim.end_stops": [-0.015, STOP_M], "sim.position": 0})
    with pytest.raises(TripError, match=r"homing\.stroke"):
        controller.home(short, clock="virtual", save=False)


def test_a_limit_switch_trips_on_the_way_to_the_start():
    done = run(
        controller.step, "as-built", {"sim.switches": {"positive": {"at": 0.01}}}, start=0.015
    )
    assert (done.stop_reason, truth(done)["position_range_m"][1] < 0.011) == ("limit_switch", True)
