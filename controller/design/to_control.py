"""A design as python-control systems.

They are in state-space form: the poles crowd so close to z = 1 that a polynomial would lose them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.design.model import LoopModel
from controller.errors import InputError
from controller.extras import optional
from controller.law import Linear

MOST_DELAY_CYCLES = 2000
_SIGNALS = {
    "closed": ("reference_m", "position_m"),
    "open": ("output_v", "returned_v"),
    "plant": ("output_v", "position_m"),
}


def to_control(law: str, model: LoopModel, gains: Linear, kind: str) -> Any:
    if kind not in _SIGNALS:
        raise InputError(f"kind = {kind!r} is not known", f"use one of: {', '.join(_SIGNALS)}")
    control = optional("control", "to_control")
    kp, ki, kd, kr = gains
    period_s, lag_s = model.period_s, model.velocity_filter_s

    def block(numerator: list[float], denominator: list[float]) -> Any:
        return control.ss(control.tf(numerator, denominator, period_s))

    system = control.ss(*_plant(model), period_s)
    if kind != "plant":
        cut, first, second = model.notch_coefficients()
        if cut:
            system = system * block([1 - cut, first, second + cut], [1, first, second])
        damping = kp + kd * block([1, -1], [period_s + lag_s, -lag_s])
        integral = block([ki * period_s, 0], [1, -1]) if ki else block([0], [1])
        if kind == "open":
            system = (integral + damping) * system
        else:
            # The error then drives kr too, so that much less of kp is left to feed back.
            system = control.feedback(control.feedback(system, damping - kr) * (integral + kr))
    inputs, outputs = _SIGNALS[kind]
    return control.ss(system, inputs=inputs, outputs=outputs, name=f"{law}_{kind}")


def _plant(model: LoopModel) -> tuple[NDArray[np.float64], ...]:
    """A, B, C and D, exact for any delay. The last states are the outputs still on their way."""
    from scipy.linalg import expm

    order = 2 + 2 * len(model.modes)
    rates = np.zeros((order + 1, order + 1))  # The held voltage is the last state.
    parts = [(model.spring_per_s2, model.drag_per_s, 1.0)]
    parts += [(mode.rad_s**2, 2 * mode.damping * mode.rad_s, mode.gain) for mode in model.modes]
    for at, (spring, drag, gain) in zip(range(0, order, 2), parts, strict=True):
        rates[at, at + 1] = 1.0
        rates[at + 1, [at, at + 1, -1]] = -spring, -drag, gain * model.plant_gain

    cycles = round(model.delay_s / model.period_s, 9)
    whole, waiting = math.floor(cycles), math.ceil(cycles)
    if waiting > MOST_DELAY_CYCLES:
        raise InputError(
            f"a delay of {waiting} cycles needs more than the limit of {MOST_DELAY_CYCLES} states",
            "design at a lower loop.rate for this purpose",
        )
    period = expm(rates * model.period_s)[:order]
    newer = expm(rates * model.period_s * (1 + whole - cycles))[:order, -1]

    # Columns: the mechanics, then the output of this cycle, of the last, and so on.
    step = np.zeros((order + waiting, order + waiting + 1))
    step[:order, :order] = period[:, :order]
    step[:order, order + whole] = newer
    step[:order, order + waiting] += period[:, -1] - newer
    step[order:, order:-1] = np.eye(waiting)
    sensed = np.zeros((1, order + waiting))
    sensed[0, :order:2] = 1.0
    return np.delete(step, order, axis=1), step[:, [order]], sensed, np.zeros((1, 1))
