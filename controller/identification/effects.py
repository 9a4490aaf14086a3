"""What an as-built rig adds to the linear model, as shapes in time whose sizes are to be fitted.

Friction and a dead band are each a sum of simple shapes, so no one law of either is assumed.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from controller.identification.excitation import Lines
from controller.identification.plant import PlantModel
from controller.identification.response import at_lines
from controller.metrics.response import Floats
from controller.systems.linear import Complexes

Cause: TypeAlias = Literal["friction", "dead band", "cyclic error"]

_FRICTION_RATE_HZ = 8e3
# Dahl's distances, in the motion's rms. Beyond the last, friction cannot be told from a spring.
_DISTANCES = np.concatenate([[0.004, 0.012], np.geomspace(0.03, 2, 13), [4, 9]])
_FADING_SPEEDS = (0.1, 0.3, 1.0)  # Stribeck's, in the speed's rms
_BAND_EDGES = np.array([0.006, 0.015, 0.035, 0.08, 0.16, 0.3])  # in the output's rms
_POSITION_BINS = 4096
_NEGLIGIBLE = 0.03  # of the friction: as much as the other shapes take up by chance


@dataclass(frozen=True)
class Effect:
    """Shapes indexed by shape, burst and time. None can have a negative size."""

    cause: Cause
    shapes: Floats
    spectra: Complexes
    plainest: int  # the shape that stands for all, where the effect is too faint to be fitted
    scales: Floats  # the middle of each range in volts, or each of Dahl's distances in metres


class Friction(NamedTuple):
    """As the loop cancels it. The forces are in volts."""

    sticking_v: float
    sliding_v: float
    distance_m: float


def plain_friction(effect: Effect, sizes: Floats) -> Friction:
    """Coulomb's force and one of Dahl's, which together come nearest to this sum of shapes."""
    from scipy.optimize import nnls

    shapes = effect.shapes[:, :, ::4].reshape(len(sizes), -1)
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    root = np.asarray(np.linalg.qr(shapes.T, mode="r"))
    first = len(sizes) - len(effect.scales)
    # A distance between two of the shapes' is a blend of the two.
    fits = [nnls(root[:, [0, n, n + 1]], root @ sizes) for n in range(first, len(sizes) - 1)]
    best = min(range(len(fits)), key=lambda number: fits[number][1])
    sticking_v, *pair_v = fits[best][0].tolist()
    logs = np.log(effect.scales[best : best + 2])
    distance_m = math.exp(np.average(logs, weights=np.add(pair_v, 1e-30)))
    built_v = sum(pair_v) * float(np.ptp(shapes[first + best])) / 2
    least_v = _NEGLIGIBLE * (sticking_v + built_v)
    sliding_v = sum(pair_v) * (built_v > least_v)
    return Friction(sticking_v * (sticking_v > least_v), sliding_v, distance_m)


def dead_band_centre_v(effect: Effect, sizes: Floats) -> float:
    """Each range counts by how much of the output is lost in it."""
    lost_v = sizes * np.ptp(effect.shapes, axis=(1, 2))
    return float(np.average(effect.scales, weights=lost_v + 1e-30))


def dead_band(output_v: Floats, lines: Lines) -> Effect:
    """Each shape is the part of the output that falls within one narrow range near 0 V."""
    edges_v = np.max(np.std(output_v, axis=1)) * np.concatenate([-_BAND_EDGES[::-1], _BAND_EDGES])
    ranges_v = pairwise(edges_v)
    shapes = np.array([np.clip(output_v, low, high) - (low + high) / 2 for low, high in ranges_v])
    middles_v = (edges_v[1:] + edges_v[:-1]) / 2
    return Effect("dead band", shapes, at_lines(shapes, lines), len(shapes) // 2, middles_v)


def friction(slider_m: Floats, lines: Lines) -> Effect:
    """Forces of up to 1 against the motion: Coulomb's, with Stribeck's excess, and Dahl's."""
    most = max(int(1 / (_FRICTION_RATE_HZ * lines.period_s)), 1)
    stride = next(n for n in range(most, 0, -1) if lines.slots % n == 0)
    speed, place_m = np.gradient(slider_m, axis=1)[:, ::stride], slider_m[:, ::stride]
    # As the mean over a stride, so that a reversal counts from its own moment.
    change = np.abs(np.gradient(speed, axis=1)) / 2 + 1e-300
    way = np.clip(speed / change, -1, 1)
    shapes = [way]
    shapes += [way * np.exp(-np.abs(speed) / (fade * np.std(speed))) for fade in _FADING_SPEEDS]
    moved_m = np.diff(place_m, prepend=place_m[:, :1])
    size_m = np.max(np.std(place_m, axis=1))
    shapes += [_dahl(moved_m / (distance * size_m)) for distance in _DISTANCES]
    spectra = at_lines(np.array(shapes), lines)
    return Effect("friction", np.array(shapes), spectra, 0, _DISTANCES * size_m)


def cyclic_error(position_m: Floats, left_m: Floats, lines: Lines, count_m: float) -> Effect | None:
    """Waves along the scale, of the period that best explains `left_m`, the quick residual."""
    low_m, span_m = np.min(position_m), float(np.ptp(position_m))
    bins = ((position_m - low_m) * ((_POSITION_BINS - 1) / span_m)).astype(np.intp)
    along = np.bincount(bins.ravel(), left_m.ravel(), _POSITION_BINS)
    sizes = np.abs(np.fft.rfft(along, 32 * _POSITION_BINS))
    waves = np.arange(len(sizes)) / 32  # in the span
    sizes[(waves < 2) | (waves > span_m / (4 * count_m))] = 0
    if not np.max(sizes) > 0.02 * np.std(left_m) * left_m.size:
        return None
    angle = position_m * (math.tau * waves[np.argmax(sizes)] / span_m * (1 - 1 / _POSITION_BINS))
    shapes = np.array([wave(n * angle) for n in (1, 2) for wave in (np.cos, np.sin)])
    spectra = at_lines(shapes, lines)
    both = np.vstack([shapes, -shapes]), np.vstack([spectra, -spectra])
    return Effect("cyclic error", *both, 0, np.empty(0))


def separate(
    model: PlantModel, position_m: Floats, output_v: Floats, rubbing_v: Floats, clear_hz: float
) -> tuple[Floats, Floats]:
    """Where the slider itself was, without its modes and the noise; and the quick residual.

    The reading is believed below `clear_hz`, and the model above.
    """
    points = position_m.shape[1]
    frequency_hz = np.fft.rfftfreq(points, model.period_s)
    frequency_hz[0] = 1e-3 * frequency_hz[1]
    s = 1j * math.tau * frequency_hz
    force = model.gain * (model.drive(s) * np.fft.rfft(output_v) - np.fft.rfft(rubbing_v))
    force[:, 0] = 0
    # The transform takes the record for a ring, so its ends must meet.
    drift_m = np.linspace(position_m[:, 0], position_m[:, -1], points).T
    rigid = model.rigid(s) * force
    left = np.fft.rfft(position_m - drift_m) - rigid - model.flexing(s) * force
    slider_m = drift_m + np.fft.irfft(rigid + left / (1 + (frequency_hz / clear_hz) ** 4), points)
    quick = 1 - 1 / (1 + (frequency_hz * (points * model.period_s / 100)) ** 4)
    return slider_m, np.fft.irfft(left * quick, points) * np.hanning(points)


def _dahl(moved: Floats) -> Floats:
    """z' = 1 − z forward and −1 − z back, over the path. In logarithms, that is a running sum."""
    steps = np.abs(moved)
    path = np.cumsum(steps, axis=1)
    with np.errstate(divide="ignore"):
        gained = path + np.log(-np.expm1(-steps) * (moved > 0))
    gained[:, 0] = math.log(0.5)
    return np.asarray(2 * np.exp(np.logaddexp.accumulate(gained, axis=1) - path) - 1)
