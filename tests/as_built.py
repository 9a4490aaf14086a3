"""Steps on the outside rig, with the limits of the paper's stage, and what really happened."""

import numpy as np

import controller
from tests.support import under_the_law

STOP_M = 0.025
VERTICAL = {"limits.output": 6, "limits.continuous_current": 4}


def homing(way=-1, method="stop", position_m=None):
    direction = "positive" if way > 0 else "negative"
    position_m = way * STOP_M if position_m is None else position_m
    return {"homing": {"method": method, "direction": direction, "position": position_m}}


def config_for(rig, *overrides):
    merged = {"limits.output": 2, "controller.spec.method": "exact"}
    for more in overrides:
        merged |= more
    return controller.load_config(rig.config_file, merged)


def run_on(rig, *overrides, command=None, **arguments):
    """A trip gives its run like any other ending."""
    command = command or controller.step
    try:
        return command(config_for(rig, *overrides), clock="virtual", save=False, **arguments)
    except controller.TripError as trip:
        return trip.run


def record_error_m(rig, run):
    """How far the slider is from where an unhomed record leaves it."""
    return abs(rig.at_disable.position_m - rig.counter_zero_m - run.position_m[-1])


def true_end_m(rig, run):
    """Where the slider truly was when the law last steered."""
    time_s, position_m, _ = rig.trace()
    return np.interp(under_the_law(run)["time_s"][-1], time_s, position_m)


def said(run):
    return " ".join([*run.info["notes"], *map(str, (run.info["trip"] or {}).values())])


def sound_rig(seed):
    """Parameters of a rig with nothing wrong with it, and a step for it."""
    random = np.random.default_rng(seed)

    def some(most):
        return float(random.choice([0.0, most, random.uniform(0, most)]))

    sticks = random.random() < 0.3
    rig = {
        "mass_kg": random.uniform(2, 5),
        "load_n": some(0.15) * random.choice([-1, 1]),
        "sticking_n" if sticks else "dahl_n": some(0.3),
        "dahl_m": 10 ** random.uniform(-5.7, -4),
        "dead_band_v": some(5e-3),
        "hum_n": some(0.05),
        "hum_hz": random.choice([50.0, 60.0]),
        "noise_m": some(200e-9),
        "declares_noise": bool(random.integers(2)),
        "resolution_m": random.choice([1e-9, 5e-9, 2e-8, 1e-7, 5e-7, 1e-6]),
        "lag_s": some(2e-4),
        "seed": seed,
    }
    size_m = random.choice([-1, 1]) * 10 ** random.uniform(-5, np.log10(3e-3))
    return rig, {"controller.law": str(random.choice(["ipd", "smc"]))}, float(size_m)
