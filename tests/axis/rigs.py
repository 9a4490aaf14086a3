"""Live axes on the simulator, and a look at the true plant behind them."""

import controller
from controller.axis.live import LiveAxis
from sim.drivers import SimCoil

# A move to 5 mm hits this, and trips.
OBSTACLE = {"sim.end_stops": ["-25 mm", "1 mm"]}


def virtual_axis(overrides=None, **arguments):
    return LiveAxis(controller.load_config(None, overrides), clock="virtual", **arguments)


def plant(axis):
    """The simulated rig itself, which the controller has no hand in."""
    return axis._session._loop._engine._rig.coil.rig


def true_excursion_m(axis, action):
    """How far the true slider strays from the reference during `action`."""
    rig = plant(axis)
    rig.record.lowest_m = rig.record.highest_m = rig.truth()["position_m"]
    action()
    return max(abs(end_m - axis.status.reference_m) for end_m in rig.truth()["position_range_m"])


def pretend_real(monkeypatch):
    monkeypatch.setattr(SimCoil, "simulated", False)
