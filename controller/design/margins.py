"""Stability and margins, by Nyquist's criterion: a long delay would swamp a root finder."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.design.model import LoopModel
from controller.systems.linear import Complexes, Linear, near_resonances

_POINTS_PER_DECADE = 250
_INTEGRATOR = 1e-10  # a pole this close to z = 1


@dataclass(frozen=True)
class Margins:
    stable: bool
    crossover_hz: float
    phase_margin_deg: float
    delay_margin_s: float
    gain_margin_up: float  # the loop gain may grow by this factor
    gain_margin_down: float  # or shrink by this one
    peak_sensitivity_db: float = math.nan  # of 1 / (1 + L)


def margins(model: LoopModel, gains: Linear) -> Margins:
    return _margins(model.slightly_damped(), gains._replace(shaping=()))


@lru_cache(maxsize=8)  # An exact design may move only the reference's shaping.
def _margins(model: LoopModel, gains: Linear) -> Margins:
    omega = frequencies(model, gains)
    return margins_of_response(omega, model.open_loop(gains, 1j * omega), gains.unstable_poles)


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

    peak_db = -20 * math.log10(max(np.min(np.abs(1 + loop)), 1e-300))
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
            return Margins(True, math.nan, 180.0, math.inf, up, down, peak_db)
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
        peak_sensitivity_db=peak_db,
    )


def frequencies(model: LoopModel, gains: Linear) -> NDArray[np.float64]:
    """From far below every corner to the Nyquist frequency, and closer around each resonance."""
    nyquist = math.pi / model.period_s
    corners = [nyquist, gains.kp / gains.kd, math.sqrt(model.plant_gain * gains.kp)]
    if gains.ki > 0:
        corners += [gains.ki / gains.kp, (model.plant_gain * gains.ki) ** (1 / 3)]
    peaks = model.resonances + [(tone.rad_s, tone.leak_per_s / tone.rad_s) for tone in gains.tones]
    corners += [rad_s for rad_s, _ in peaks]
    if model.spring_per_s2 and gains.ki > 0:
        corners.append(model.plant_gain * gains.ki / model.spring_per_s2)
    if gains.system:
        poles = np.log(1 + gains.system.poles[np.abs(1 + gains.system.poles) > 0.1])
        poles = poles[np.abs(poles) > _INTEGRATOR] / model.period_s
        corners += np.abs(poles).tolist()
        sharp = poles[poles.imag > 10 * np.abs(poles.real)]
        peaks += [(abs(pole), max(abs(pole.real / pole), 1e-9)) for pole in sharp]
    if model.drag_per_s:
        corners.append(model.plant_gain * gains.kp / model.drag_per_s)
    lowest = max(min(corners) / 100, 1e-12)
    count = round(_POINTS_PER_DECADE * math.log10(nyquist / lowest))
    omega = np.geomspace(lowest, nyquist * (1 - 1e-6), count)
    near = near_resonances(peaks, 600)
    return np.union1d(omega, near[(near > omega[1]) & (near < omega[-1])])


def _crossings(values: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The index before each change of sign, and how far on towards the next the zero lies."""
    at = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    return at, values[at] / (values[at] - values[at + 1])


def _between(
    values: NDArray[np.float64], at: NDArray[np.intp], share: NDArray[np.float64]
) -> NDArray[np.float64]:
    return values[at] + share * (values[at + 1] - values[at])
