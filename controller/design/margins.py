"""Stability and margins, by Nyquist's criterion: a long delay would swamp a root finder."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controller.design.model import Complexes, LoopModel
from controller.law import Linear

_POINTS_PER_DECADE = 250
_LEAST_DAMPING = 1e-5  # The count of turns cannot pass through an undamped pole.


@dataclass(frozen=True)
class Margins:
    stable: bool
    crossover_hz: float
    phase_margin_deg: float
    delay_margin_s: float
    gain_margin_up: float  # the loop gain may grow by this factor
    gain_margin_down: float  # or shrink by this one


def margins(model: LoopModel, gains: Linear) -> Margins:
    model = slightly_damped(model)
    omega = frequencies(model, gains)
    return margins_of_response(omega, model.open_loop(gains, 1j * omega))


def slightly_damped(model: LoopModel) -> LoopModel:
    least_per_s = 2 * _LEAST_DAMPING * math.sqrt(model.spring_per_s2)
    return replace(model, drag_per_s=max(model.drag_per_s, least_per_s))


def margins_of_response(
    omega_rad_s: NDArray[np.float64], loop: Complexes, unstable_poles: int = 0
) -> Margins:
    """Margins of an open loop that is given at `frequencies`, and has that many unstable poles."""
    # Stable if 1 + L turns on by 90° for each integrator, and by 180° for each unstable pole.
    distance = np.abs(1 + loop[:2])
    integrators = math.log(distance[0] / distance[1]) / math.log(omega_rad_s[1] / omega_rad_s[0])
    winding = np.unwrap(np.angle(1 + loop))
    turned = (winding[-1] - winding[0]) / (math.pi / 2)
    stable = bool(abs(turned - integrators - 2 * unstable_poles) < 1)

    log_gain = np.log(np.maximum(np.abs(loop), 1e-300))
    lead = np.unwrap(np.angle(-loop)).astype(np.float64)  # the phase above −180°

    critical = _between(log_gain, *_crossings(np.sin(lead / 2)))
    if abs(math.sin(lead[-1] / 2)) < 1e-3:  # on the negative real axis at the Nyquist frequency
        critical = np.append(critical, log_gain[-1])
    up = math.exp(-np.max(critical[critical < 0], initial=-math.inf))
    down = math.exp(np.min(critical[critical > 0], initial=math.inf))

    at, share = _crossings(log_gain)
    if not len(at):
        if stable and log_gain[0] < 0:  # A spring holds the slider, and the gain never reaches 1.
            return Margins(True, math.nan, 180.0, math.inf, up, down)
        return Margins(False, math.nan, 0.0, 0.0, 1.0, 1.0)
    crossovers = omega_rad_s[at] * (omega_rad_s[at + 1] / omega_rad_s[at]) ** share
    leads = _between(lead, at, share) % math.tau
    signed = (leads + math.pi) % math.tau - math.pi
    nearest = int(np.argmin(np.abs(signed)))
    return Margins(
        stable=stable,
        crossover_hz=float(crossovers[0] / math.tau),
        phase_margin_deg=math.degrees(abs(signed[nearest])) * (1 if stable else -1),
        delay_margin_s=float(np.min(leads / crossovers)) if stable else 0.0,
        gain_margin_up=up,
        gain_margin_down=down,
    )


def frequencies(model: LoopModel, gains: Linear) -> NDArray[np.float64]:
    """From far below every corner to the Nyquist frequency, and closer around each resonance."""
    nyquist = math.pi / model.period_s
    corners = [nyquist, gains.kp / gains.kd, math.sqrt(model.plant_gain * gains.kp)]
    if gains.ki > 0:
        corners += [gains.ki / gains.kp, (model.plant_gain * gains.ki) ** (1 / 3)]
    peaks = [(mode.rad_s, mode.damping) for mode in model.modes]
    if spring_rad_s := math.sqrt(model.spring_per_s2):
        peaks.append((spring_rad_s, max(0.5 * model.drag_per_s / spring_rad_s, _LEAST_DAMPING)))
        corners += [spring_rad_s, model.plant_gain * gains.ki / model.spring_per_s2 or math.inf]
    if model.drag_per_s:
        corners.append(model.plant_gain * gains.kp / model.drag_per_s)
    corners += [mode.rad_s for mode in model.modes]
    lowest = max(min(corners) / 100, 1e-12)
    count = round(_POINTS_PER_DECADE * math.log10(nyquist / lowest))
    omega = np.geomspace(lowest, nyquist * (1 - 1e-6), count)
    for rad_s, damping in peaks:
        reach = max(7.0, math.asinh(0.05 / damping))
        near = rad_s * (1 + damping * np.sinh(np.linspace(-reach, reach, 600)))
        omega = np.union1d(omega, near[(near > omega[1]) & (near < omega[-1])])
    return omega


def _crossings(values: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The index before each change of sign, and how far on towards the next the zero lies."""
    at = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    return at, values[at] / (values[at] - values[at + 1])


def _between(
    values: NDArray[np.float64], at: NDArray[np.intp], share: NDArray[np.float64]
) -> NDArray[np.float64]:
    return values[at] + share * (values[at + 1] - values[at])
