"""Commands run on the templates, and what the simulator says truly happened."""

import pytest

import controller
from controller import TripError
from tests.as_built import STOP_M
from tests.support import ROOT, truth

GENTLE_M_S, MODE_M_S, REVERSED_M_S = 0.015, 0.03, 0.06
QUICK = {"loop.rate": 10e3}


def config_of(template, overrides):
    return controller.load_config(template and ROOT / f"configs/{template}.yaml", QUICK | overrides)


def run(command, template, overrides, **arguments):
    try:
        done = command(config_of(template, overrides), clock="virtual", save=False, **arguments)
    except TripError as trip:
        return trip.run
    return getattr(done, "run", done)


def met_m_s(run):
    return truth(run)["end_stop_impact_m_s"]


def assert_set_down(run, stop_m=-STOP_M):
    assert truth(run)["position_m"] == pytest.approx(stop_m, abs=2e-4)
    assert (met_m_s(run) < GENTLE_M_S, abs(truth(run)["velocity_m_s"]) < 5e-3) == (True, True)


def fault(kind, at_s, **more):
    return {"sim.faults": [{"kind": kind, "at": at_s, **more}]}


def mode(frequency_hz, gain, damping=0.01):
    return {"sim.resonance": {"frequency": frequency_hz, "gain": gain, "damping": damping}}
