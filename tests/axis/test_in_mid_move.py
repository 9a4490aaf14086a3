"""Commands that are given while another move is under way, and moves to the very end."""

import pytest

from controller import RefusedError
from tests.axis.rigs import plant, virtual_axis

QUICK = {"loop.rate": 5000}


def test_during_a_jog_by_counts_from_the_slider_and_a_retune_is_refused():
    with virtual_axis(QUICK) as axis:
        axis.enable()
        axis.jog("1 mm/s")
        axis.wait(0.5)
        with pytest.raises(RefusedError, match="halt it first"):
            axis.retune(settling_time=0.05)
        here_m = axis.status.position_m
        assert axis.move(by="-10 um")
        assert plant(axis).truth()["position_m"] == pytest.approx(here_m - 10e-6, abs=1e-6)


def test_what_replaces_an_overshooting_ramp_stays_inside_the_travel():
    with virtual_axis(QUICK | {"controller.spec.overshoot": 20}) as axis:
        axis.enable()
        axis.move("1 mm", speed="5 mm/s", profile=False, wait=False)
        axis.wait(0.05)
        with pytest.raises(RefusedError, match="the overshoot"):
            axis.move("20 mm")
        axis.jog("0.2 m/s")
        axis.wait(1)
        assert 0.015 < plant(axis).truth()["position_range_m"][1] < 0.02


@pytest.mark.parametrize("speed_m_s", [0.1, 0.3])
@pytest.mark.parametrize("settling_s", [0.1, 0.3])
def test_a_slider_that_is_a_little_heavy_jogs_to_the_end_without_a_trip(settling_s, speed_m_s):
    keys = {"plant.mass": 1, "sim.mass": 1.1, "controller.spec.settling_time": settling_s}
    with virtual_axis(QUICK | keys | {"limits.output": 3}) as axis:
        axis.enable()
        axis.jog(speed_m_s)
        axis.wait(1.5)
        assert plant(axis).truth()["position_range_m"][1] == pytest.approx(0.02, abs=50e-6)
