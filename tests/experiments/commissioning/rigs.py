"""Simulated rigs that the config knows nothing about."""

import controller
from controller.experiments.commissioning.identify import identify
from controller.experiments.commissioning.tune import tune
from tests.support import before_parking

NEWTONS_PER_VOLT = 0.8 * 11.1


def resonance(frequency, damping=0.01, gain=1.0):
    return {"sim.resonance": {"frequency": frequency, "damping": damping, "gain": gain}}


def fault(kind, **details):
    return {"sim.faults": [{"kind": kind, **details}]}


def config_of(overrides):
    """At 10 kHz unless they say otherwise, which is the quicker to simulate."""
    return controller.load_config(None, {"loop.rate": 10e3} | (overrides or {}))


def identified(overrides=None, **arguments):
    config = config_of(overrides)
    return identify(config, clock="virtual", save=False, **arguments)


def tuned(overrides=None, **arguments):
    return tune(config_of(overrides), clock="virtual", save=False, **arguments)


def reach_m(run):
    """How far the slider really got from its start, before it was parked."""
    if len(rows := before_parking(run)) < len(run.samples):
        return abs(rows["position_m"]).max()
    return max(map(abs, run.info["devices"]["coil"]["position_range_m"]))
