"""Homing to a switch or the index, and the limit switches' trip."""

import math

import pytest

import controller
from tests.as_built import config_for, homing, run_on, said
from tests.support import truth


@pytest.mark.parametrize("counter", ["latches", "reloads"])
@pytest.mark.parametrize(("start_m", "way"), [(-0.01, 1), (0.012, -1), (-0.02, -1)])
def test_the_index_repeats_within_a_count_from_either_side(counter, start_m, way):
    sim = {
        "position": start_m,
        "counter_starts_at_zero": True,
        "index": {"at": 3e-3, "counter": counter},
    }
    overrides = {"sim": sim, "encoder.resolution": 1e-7, **homing(way, "index", 3e-3)}
    run = controller.home(controller.load_config(None, overrides), clock="virtual", save=False)
    assert run.position_m[-1] == pytest.approx(truth(run)["position_m"], abs=1.01e-7 + 0.5e-7)


@pytest.mark.parametrize("start_m", [0.01, -0.0235])
@pytest.mark.parametrize("switch", ["home_m", "negative_limit_m"])
def test_a_bouncing_switch_is_found_at_its_edge(outside_rig, switch, start_m):
    bouncing = {"switch_bounce_s": 5e-3, "switch_hysteresis_m": 1e-4, switch: -0.022}
    rig = outside_rig(position_m=start_m, **bouncing)
    run = run_on(rig, homing(-1, "switch", -0.022))
    assert (run.stop_reason, rig.impact_m_s) == ("completed", 0)
    assert rig.at_disable.position_m == pytest.approx(run.position_m[-1], abs=5e-6)


@pytest.mark.parametrize(
    ("method", "mark", "cause"),
    [
        ("switch", {"home_m": math.inf}, "stuck"),
        ("switch", {"home_m": -0.03}, "not reached"),
        ("switch", {"negative_limit_m": math.inf}, "stuck"),
        ("switch", {"negative_limit_m": -0.03}, "not reached"),
        ("index", {"index_m": 0.04}, "not reached"),
    ],
)
def test_a_mark_that_fails_is_named(outside_rig, method, mark, cause):
    rig = outside_rig(**mark)
    run = run_on(rig, homing(-1, method, -0.022))
    assert (run.stop_reason, run.info["braking"]) == ("homing_failed", "at_rest")
    assert cause in said(run)
    assert rig.impact_m_s < 0.006


def test_a_limit_switch_trips_and_allows_a_move_away(outside_rig):
    rig = outside_rig(positive_limit_m=2e-3, switch_bounce_s=3e-3)
    with controller.LiveAxis(config_for(rig), clock="virtual") as axis:
        for _ in range(2):
            axis.enable()
            with pytest.raises(controller.TripError, match="limit_switch"):
                axis.move("10 mm")
            assert axis.status.braking == "at_rest"
            axis.reset()
        assert 2e-3 < rig.position_m < 7e-3
        axis.enable()
        assert axis.move("0 mm")
