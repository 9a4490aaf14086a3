"""Stages that are no free mass, as keys of `plant` or `sim`."""

import math


def modes(*each):
    return [{"frequency": hz, "damping": damping, "gain": gain} for hz, damping, gain in each]


def _tokyo(b, gains):
    shapes = zip((30.47, 89.17, 298.05), (0.0285, 0.0405, 0.07), gains, strict=True)
    return {"mass": 8.88 / b, "drag": 2.1008 * 8.88 / b, "modes": modes(*shapes)}


def flexure(hertz):
    omega = math.tau * hertz
    return {"mass": 0.2, "stiffness": 0.2 * omega**2, "drag": 0.02 * 0.2 * omega}


TOKYO_TABLE = _tokyo(2.251, (-0.520, -0.058, 0.016))
TOKYO_CARRIAGE = _tokyo(2.427, (0.498, -1.044, -0.440))


def shifted(stage, factor):
    return stage | {"modes": [m | {"frequency": factor * m["frequency"]} for m in stage["modes"]]}


def known(stage):
    """The overrides for a simulated stage that the design knows exactly."""
    return {f"{block}.{key}": stage[key] for block in ("plant", "sim") for key in stage}
