"""Simulated rigs that the config knows nothing about."""

import controller
from controller.experiments.commissioning.identify import identify
from controller.experiments.commissioning.tune import tune

NEWTONS_PER_VOLT = 0.8 * 11.1


def resonance(frequency, damping=0.01, gain=1.0):
    return {"sim.resonance": {"frequency": frequency, "damping": damping, "gain": gain}}


def fault(kind, **details):
    return {"sim.faults": [{"kind": kind, **details}]}


def identified(overrides=None, **arguments):
    config = controller.load_config(None, overrides)
    return identify(config, clock="virtual", save=False, **arguments)


def tuned(overrides=None, **arguments):
    return tune(controller.load_config(None, overrides), clock="virtual", save=False, **arguments)


def reach_m(run):
    """How far the slider really got from its start."""
    return max(map(abs, run.info["devices"]["coil"]["position_range_m"]))
