"""Stability and margins, by Nyquist's criterion: a long delay would swamp a root finder."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.design.model import Complexes, LoopModel
from controller.law import Linear

_POINTS_PER_DECADE = 250


@dataclass(frozen=True)
class Margins:
    stable: bool
    crossover_hz: float
    phase_margin_deg: float
    delay_margin_s: float
    gain_margin_up: float  # the loop gain may grow by this factor
    gain_margin_down: float  # or shrink by this one


def margins(model: LoopModel, gains: Linear) -> Margins:
    omega = _frequencies(model, gains)
    return margins_of_response(omega, model.open_loop(gains, 1j * omega))


def margins_of_response(omega_rad_s: NDArray[np.float64], loop: Complexes) -> Margins:
    """Margins of an open loop with a double or triple integrator, from far below crossover up."""
    # Stable if 1 + L unwinds from the integrators' −180° or −270° to 0°.
    winding = np.unwrap(np.angle(-(1 + loop))) - math.pi
    stable = bool(abs(winding[-1]) < math.pi / 2)

    log_gain = np.log(np.maximum(np.abs(loop), 1e-300))
    lead = np.unwrap(np.angle(-loop)).astype(np.float64)  # the phase above −180°

    at, share = _crossings(log_gain)
    if not len(at):
        return Margins(False, math.nan, 0.0, 0.0, 1.0, 1.0)
    crossovers = omega_rad_s[at] * (omega_rad_s[at + 1] / omega_rad_s[at]) ** share
    leads = _between(lead, at, share) % math.tau
    signed = (leads + math.pi) % math.tau - math.pi
    nearest = int(np.argmin(np.abs(signed)))

    critical = _between(log_gain, *_crossings(np.sin(lead / 2)))
    if abs(math.sin(lead[-1] / 2)) < 1e-3:  # on the negative real axis at the Nyquist frequency
        critical = np.append(critical, log_gain[-1])
    return Margins(
        stable=stable,
        crossover_hz=float(crossovers[0] / math.tau),
        phase_margin_deg=math.degrees(abs(signed[nearest])) * (1 if stable else -1),
        delay_margin_s=float(np.min(leads / crossovers)) if stable else 0.0,
        gain_margin_up=math.exp(-np.max(critical[critical < 0], initial=-math.inf)),
        gain_margin_down=math.exp(np.min(critical[critical > 0], initial=math.inf)),
    )


def _frequencies(model: LoopModel, gains: Linear) -> NDArray[np.float64]:
    nyquist = math.pi / model.period_s
    corners = [nyquist, gains.kp / gains.kd, math.sqrt(model.plant_gain * gains.kp)]
    if gains.ki > 0:
        corners += [gains.ki / gains.kp, (model.plant_gain * gains.ki) ** (1 / 3)]
    lowest = max(min(corners) / 100, 1e-12)
    count = round(_POINTS_PER_DECADE * math.log10(nyquist / lowest))
    omega = np.geomspace(lowest, nyquist * (1 - 1e-6), count)
    if mode := model.resonance:
        offsets = mode.damping * np.sinh(np.linspace(-7, 7, 600))
        near = math.tau * mode.frequency * (1 + offsets)
        omega = np.union1d(omega, near[(near > lowest) & (near < omega[-1])])
    return omega


def _crossings(values: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The index before each change of sign, and how far on towards the next the zero lies."""
    at = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    return at, values[at] / (values[at] - values[at + 1])


def _between(
    values: NDArray[np.float64], at: NDArray[np.intp], share: NDArray[np.float64]
) -> NDArray[np.float64]:
    return values[at] + share * (values[at + 1] - values[at])
