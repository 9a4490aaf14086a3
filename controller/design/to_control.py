"""A design as python-control systems.

They are in state-space form: the poles crowd so close to z = 1 that a polynomial would lose them.
"""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.design.model import LoopModel
from controller.support.errors import InputError
from controller.support.extras import optional
from controller.systems.linear import Linear, StateSpace, Tone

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
    kp, ki, kd, kr = gains[:4]
    period_s, lag_s = model.period_s, model.velocity_filter_s

    def block(numerator: list[float], denominator: list[float]) -> Any:
        return control.ss(control.tf(numerator, denominator, period_s))

    def given(each: StateSpace) -> Any:
        return control.ss(each.a, each.b, each.c[None], each.d[None], period_s)

    system = control.ss(*_plant(model), period_s)
    cut, first, second = model.notch_coefficients()
    notch = block([1 - cut, first, second + cut], [1, first, second]) if cut else 1
    tones = sum(control.ss(*_tone(tone, period_s), period_s) for tone in gains.tones)
    if kind == "closed":
        system = system * notch
    if gains.system and kind == "open":
        system = (tones - notch * given(gains.system)[0, 1]) * system
    elif gains.system and kind == "closed":
        system = control.feedback(system * given(gains.system), np.array([[0.0], [1.0]]), 1)[0, 0]
        for shaping in reversed(gains.shaping):
            system = system * given(shaping)
    elif kind != "plant":
        damping = kp + kd * block([1, -1], [period_s + lag_s, -lag_s])
        integral = block([ki * period_s, 0], [1, -1]) if ki else block([0], [1])
        if kind == "open":
            system = (notch * (integral + damping) + tones) * system
        else:
            # The error then drives kr too, so that much less of kp is left to feed back.
            system = control.feedback(control.feedback(system, damping - kr) * (integral + kr))
    inputs, outputs = _SIGNALS[kind]
    return control.ss(system, inputs=inputs, outputs=outputs, name=f"{law}_{kind}")


def _tone(tone: Tone, period_s: float) -> tuple[NDArray[np.float64], ...]:
    """A, B, C and D. The states are the two phasors of the last cycle, as pairs of reals."""

    def times(factor: complex) -> NDArray[np.float64]:
        return np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])

    weight, kept, gain = tone.coefficients(period_s)
    turn = times(cmath.exp(1j * tone.rad_s * period_s))
    heard, fed = (1 - weight) * turn, np.array([[weight], [0.0]])
    a = np.block([[heard, np.zeros((2, 2))], [times(gain) @ heard, kept * turn]])
    b = np.vstack([fed, times(gain) @ fed])
    return a, b, -a[[2]], -b[[2]]


def _plant(model: LoopModel) -> tuple[NDArray[np.float64], ...]:
    """A, B, C and D, exact for any delay. The last states are the outputs still on their way."""
    from scipy.linalg import block_diag

    order = 2 * len(model.parts)
    cycles = round(model.delay_s / model.period_s, 9)
    whole, waiting = math.floor(cycles), math.ceil(cycles)
    if waiting > MOST_DELAY_CYCLES:
        raise InputError(
            f"a delay of {waiting} cycles needs more than the limit of {MOST_DELAY_CYCLES} states",
            "design at a lower loop.rate for this purpose",
        )
    period = model.sampled_parts(model.period_s)
    newer = model.sampled_parts(model.period_s * (1 + whole - cycles))[:, :, 2].ravel()

    # Columns: the mechanics, then the output of this cycle, of the last, and so on.
    step = np.zeros((order + waiting, order + waiting + 1))
    step[:order, :order] = block_diag(*period[:, :, :2])
    step[:order, order + whole] = newer
    step[:order, order + waiting] += period[:, :, 2].ravel() - newer
    step[order:, order:-1] = np.eye(waiting)
    sensed = np.zeros((1, order + waiting))
    sensed[0, :order:2] = 1.0
    return np.delete(step, order, axis=1), step[:, [order]], sensed, np.zeros((1, 1))
