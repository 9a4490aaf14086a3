"""First guesses for the fit, from the response alone: nothing about the rig need be known."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.identification.plant import Mode, PlantModel
from controller.metrics.response import Floats
from controller.systems.linear import Complexes

_COARSE_ERROR = 0.02
_RELOCATIONS = 8
_DELAYS_TRIED = 600
_TRIAL_DAMPINGS = (0.005, 0.04)


@dataclass(frozen=True)
class Points:
    """The usable lines."""

    s: Complexes
    plant_m_per_v: Complexes
    scatter: Floats

    @property
    def highest_hz(self) -> float:
        return float(abs(self.s[-1])) / math.tau


def guess_drive(points: Points, period_s: float) -> PlantModel:
    """The delay and lag. Without them, a lightly damped structure's response is nearly real."""
    omega = np.abs(points.s)
    doubled = np.exp(2j * np.angle(points.plant_m_per_v)) / np.hypot(points.scatter, 0.05)
    lags_s = np.append(0.0, np.geomspace(0.2 / omega[-1], 0.1 / omega[0], 16))
    unlagged = doubled[:, None] * np.exp(2j * np.arctan(omega[:, None] * lags_s))
    # A long delay turns the high lines too fast for the steps: find it from the low ones first.
    middle_s, span_s = 0.3 / omega[0], 0.4 / omega[0]
    while True:
        step_s = 2 * span_s / _DELAYS_TRIED
        late_s = np.linspace(middle_s - span_s, middle_s + span_s, _DELAYS_TRIED)
        low = omega * step_s < 0.25
        scores = (np.exp(2j * late_s[:, None] * omega[low]) @ unlagged[low]).real
        delay, lag = np.unravel_index(np.argmax(scores), scores.shape)
        middle_s, span_s = float(late_s[delay]), span_s / 8
        if low.all():
            lag_s = float(lags_s[lag])
            return PlantModel(period_s, 1.0, middle_s + lag_s - period_s / 2, lag_s)


def guess_structure(points: Points, drive: PlantModel, modes: int) -> PlantModel | None:
    """A suspension and this many modes behind that drive, by Gustavsen's vector fitting."""
    s, shape = points.s, points.plant_m_per_v / drive.drive(points.s)
    weights = 1 / (np.abs(shape) * np.hypot(points.scatter, _COARSE_ERROR))
    omega = np.geomspace(abs(s[0]), abs(s[-1]), 2 * modes + 2)[::2]
    pairs = np.column_stack([0.1 * omega, omega**2])  # c and k of each s² + c·s + k
    for _ in range(_RELOCATIONS):
        basis = _sections(s, pairs)
        basis = np.hstack([basis, basis * s[:, None]])
        columns = np.hstack([basis, -shape[:, None] * basis])
        pairs = _relocated(pairs, solve(columns, shape, weights)[basis.shape[1] :])
    gains = solve(_sections(s, pairs), shape, weights)
    if not gains[0] > 0:
        return None
    (drag, spring), *rest = pairs.tolist()
    found = tuple(
        Mode(math.sqrt(k) / math.tau, max(c / (2 * math.sqrt(k)), 1e-4), float(gain / gains[0]))
        for (c, k), gain in zip(rest, gains[1:], strict=True)
    )
    return replace(drive, gain=float(gains[0]), spring_per_s2=spring, drag_per_s=drag, modes=found)


def guess_another_mode(points: Points, model: PlantModel) -> PlantModel:
    """With the one mode, perhaps beyond the last line, that would explain most of what is left."""
    s, response = points.s, model.response(points.s)
    misses = np.log(points.plant_m_per_v / response)
    weights = 1 / np.hypot(points.scatter, 0.3 * np.abs(misses))
    lines_hz = np.abs(s) / math.tau
    # A light mode is narrower than the gap between two lines.
    trial_hz = np.interp(np.arange(2, len(s) - 1, 0.34), np.arange(len(s)), lines_hz)
    trial_hz = np.append(trial_hz, lines_hz[-1] * np.array([1.03, 1.1, 1.3, 2]))
    trials = [Mode(hz, damping, 1.0) for hz in trial_hz.tolist() for damping in _TRIAL_DAMPINGS]
    whole = model.rigid(s) + model.flexing(s)
    columns = stacked(np.column_stack([mode.shape(s) for mode in trials]), weights / whole)
    known = np.linalg.qr(stacked(model.slopes(s), weights))[0]
    columns -= known @ (known.T @ columns)
    along, sizes = stacked(misses, weights) @ columns, np.sum(columns**2, axis=0) + 1e-30
    best = int(np.argmax(along**2 / sizes))
    mode = replace(trials[best], gain=float(along[best] / sizes[best]))
    return replace(model, modes=(*model.modes, mode))


def stacked(values: Complexes, weights: Complexes | Floats) -> Floats:
    """Weighted rows of real parts, over those of imaginary parts."""
    weighted = (values.T * weights).T
    return np.concatenate([weighted.real, weighted.imag])


def solve(columns: Complexes, wanted: Complexes, weights: Floats) -> Floats:
    """Real coefficients, by least squares."""
    rows = stacked(columns, weights)
    sizes = np.linalg.norm(rows, axis=0)
    return np.asarray(np.linalg.lstsq(rows / sizes, stacked(wanted, weights), 1e-12)[0] / sizes)


def _sections(s: Complexes, pairs: Floats) -> Complexes:
    return np.asarray(1 / (s[:, None] * (s[:, None] + pairs[:, 0]) + pairs[:, 1]), np.complex128)


def _relocated(pairs: Floats, numerators: Floats) -> Floats:
    """The zeros of 1 + Σ (a + b·s) / (s² + c·s + k), made stable, in pairs from the slowest up."""
    count = len(pairs)
    system = np.block(
        [
            [np.zeros((count, count)), np.eye(count)],
            [-np.diag(pairs[:, 1]), -np.diag(pairs[:, 0])],
        ]
    )
    system[count:] -= numerators
    roots = np.linalg.eigvals(system)
    ringing = roots[roots.imag > 0]
    creeping = np.sort(np.abs(roots[roots.imag == 0])).reshape(-1, 2)
    c = np.concatenate([2 * np.abs(ringing.real), creeping.sum(axis=1)])
    k = np.concatenate([np.abs(ringing) ** 2, creeping.prod(axis=1)]) + 1e-12
    return np.column_stack([c, k])[np.argsort(k)]
