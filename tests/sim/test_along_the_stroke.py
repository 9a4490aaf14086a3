"""Cogging, and a force constant that varies along the stroke."""

import math

import pytest

from tests.axis.rigs import virtual_axis


def held_v(overrides, at_m):
    with virtual_axis({"loop.rate": 10e3} | overrides) as axis:
        axis.enable()
        axis.move(at_m)
        axis.wait(1)
        return axis.latest(0.5)["output_v"].mean()


@pytest.mark.parametrize("at_m", [1e-3, -2e-3, 13e-3])
def test_the_coil_holds_against_the_cogging(at_m):
    force_n = 0.2 * math.sin(math.tau * at_m / 8e-3)
    cogging = {"sim.cogging": {"force": "0.2 N", "period": "8 mm"}}
    assert held_v(cogging, at_m) == pytest.approx(-force_n / 8.88, rel=1e-3)


@pytest.mark.parametrize("at_m", [1e-3, -10e-3, 19e-3])
@pytest.mark.parametrize("lag_s", [0, 1e-4])
def test_a_load_takes_more_voltage_where_the_force_constant_droops(at_m, lag_s):
    rig = {"sim.droop": {"percent": 10, "at": "20 mm"}, "sim.load": -1, "sim.amplifier_lag": lag_s}
    assert held_v(rig, at_m) == pytest.approx(1 / (8.88 * (1 - 0.1 * (at_m / 0.02) ** 2)), rel=1e-4)
