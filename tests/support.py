"""Helpers that tests in several folders use."""

import sys
import time
from pathlib import Path

import numpy as np

import controller
from controller.kernel.rows import CONTROLLING, PARKING

ROOT = Path(__file__).parents[1]
SETTLE = [sys.executable, "-m", "controller"]


def virtual_step(overrides=None, **arguments):
    """A step on the simulator, in memory. A trip gives its run like any other ending."""
    config = controller.load_config(None, overrides)
    try:
        return controller.step(config, clock="virtual", save=False, **arguments)
    except controller.TripError as trip:
        return trip.run


def truth(run):
    """The simulated rig's own account, which the controller has no hand in."""
    return run.info["devices"]["coil"]


def wait_for(condition, timeout_s=120):
    """The first true value of `condition()`. The timeout only ends a test that would hang."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.002)
    return value


def under_the_law(run):
    """The rows up to where the ending begins, which may park the slider far away."""
    last = np.flatnonzero(run.samples["phase"] == CONTROLLING)[-1]
    return run.samples[: last + 1]


def before_parking(run):
    parking = np.flatnonzero(run.samples["phase"] == PARKING)
    return run.samples[: parking[0]] if len(parking) else run.samples
