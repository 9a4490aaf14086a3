"""Where a recorded reference steps. It may be exact, measured with noise, or ramped."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats

SHORTEST_PLATEAU = 5
LEAST_STEP_IN_NOISE = 5
_RIPPLE_SHARE = 0.01  # of the reference's span
_LEAST_STEP_SHARE = 0.05
_NOISE_PEAK_TO_PEAK = 12
_PLATEAU_SHARE = 0.2  # of the longest move
_LEAST_CURVE_CHANGES = 20
_LONGEST_HOLD = 40  # rows


def find_edges(reference: Floats) -> list[int] | None:
    """The first row of each new level. None if it does not step between steady levels."""
    changes = np.flatnonzero(np.diff(reference)) + 1
    if np.diff(changes).min(initial=SHORTEST_PLATEAU) >= SHORTEST_PLATEAU:
        held = _is_held_curve(reference, changes)
        return _ramps_between_plateaus(reference, changes) if held else list(changes.tolist())
    if np.ptp(reference) <= 2 * LEAST_STEP_IN_NOISE * noise_of(reference):
        return []
    if ramps := _ramps_between_plateaus(reference, changes):
        return ramps
    two_levels, abrupt = _edges_between_two_levels(reference), _abrupt_edges(reference)
    return abrupt if len(abrupt) > max(len(two_levels or ()), 1) else two_levels


def level_of(values: Floats) -> float:
    return float(np.median(values))


def noise_of(values: Floats) -> float:
    """The standard deviation from sample to sample, which a slope or a curve hardly adds to."""
    return float(np.std(np.diff(values, 2))) / math.sqrt(6) if len(values) > 4 else 0.0


def count_of(values: Floats) -> float:
    """The least change, if all the others are whole multiples of it. Otherwise 0."""
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    if not len(changes):
        return 0.0
    count = float(changes.min())
    return count if np.abs((changes / count + 0.5) % 1 - 0.5).max() < 0.05 else 0.0


def _is_held_curve(reference: Floats, changes: NDArray[np.intp]) -> bool:
    """A ramp or a sine that is rounded, or updated more slowly than it is recorded."""
    if len(changes) < _LEAST_CURVE_CHANGES:
        return False
    signs = np.sign(reference[changes] - reference[changes - 1])
    onward = np.mean(signs[1:] == signs[:-1])
    return bool(onward > 0.7 and np.median(np.diff(changes)) < _LONGEST_HOLD)


def _ramps_between_plateaus(reference: Floats, changes: NDArray[np.intp]) -> list[int] | None:
    """Where each move of a motion profile starts, if the reference is exact between the moves."""
    gaps = np.diff(changes)
    shortest = max(SHORTEST_PLATEAU, 3 * float(np.median(gaps)))
    for _ in range(3):  # A rounded profile has short plateaus within its moves.
        plateaus = np.flatnonzero(gaps >= shortest)
        firsts, lasts = changes[np.r_[0, plateaus + 1]], changes[np.r_[plateaus, -1]]
        shortest = max(shortest, _PLATEAU_SHARE * float((lasts - firsts).max()))
    if len(reference) - lasts[-1] < shortest:
        return None
    sizes = np.abs(reference[lasts] - reference[firsts - 1])
    ways = np.add.reduceat(np.abs(np.diff(reference)), firsts - 1)
    direct = (ways < 1.001 * sizes) & (sizes > 2 * _RIPPLE_SHARE * np.ptp(reference))
    return list(firsts.tolist()) if direct.all() else None


def _flicker(values: Floats) -> float:
    """How far a coarse converter's reading wanders at rest: a code either way."""
    changes = np.abs(np.diff(values))
    return 2.5 * float(changes[changes > 0].min()) if changes.any() else 0.0


def _is_steady(values: Floats, span: float) -> bool:
    ripple = _RIPPLE_SHARE * span + _NOISE_PEAK_TO_PEAK * noise_of(values)
    ripple = max(ripple, min(_flicker(values), 0.1 * span))
    return bool(np.ptp(values) <= ripple and np.std(values) <= 0.1 * span)


def _abrupt_edges(reference: Floats) -> list[int]:
    """Of any number of levels, if each is steady and is reached within a few samples."""
    span, changes = float(np.ptp(reference)), np.abs(np.diff(reference))
    least = max(
        _NOISE_PEAK_TO_PEAK * level_of(changes), _LEAST_STEP_SHARE * span, _flicker(reference)
    )
    jumps = np.flatnonzero(changes > least) + 1
    edges = jumps[np.diff(jumps, prepend=0) >= SHORTEST_PLATEAU].tolist()
    plateaus = np.split(reference, edges)
    plateaus[1:] = [values[min(SHORTEST_PLATEAU, len(values) - 1) :] for values in plateaus[1:]]
    if not all(np.ptp(values) <= 2 * least and _is_steady(values, span) for values in plateaus):
        return []
    rises = np.diff([level_of(values) for values in plateaus])
    return [edge for edge, rise in zip(edges, rises, strict=True) if abs(rise) > least]


def _edges_between_two_levels(reference: Floats) -> list[int] | None:
    """With hysteresis. An edge is where the old level is left, however slowly."""
    low, high = float(reference.min()), float(reference.max())
    span = high - low
    side = (reference > high - 0.3 * span).astype(np.int8) - (reference < low + 0.3 * span)
    decided = np.flatnonzero(side)
    crossings = decided[1:][np.diff(side[decided]) != 0].tolist()
    edges = []
    bounds = [0, *crossings, len(reference)]
    for (earlier, crossing), end in zip(pairwise(bounds), bounds[2:], strict=False):
        old = reference[earlier:crossing]
        old = old[len(old) // 2 :] if earlier else old[: max(len(old) // 4, 1)]
        new = reference[(crossing + end) // 2 : end]
        ripple = max(np.ptp(old), 1e-9 * span)
        resting = np.abs(reference[earlier:crossing] - level_of(old)) <= ripple
        edge = earlier + int(np.flatnonzero(resting)[-1]) + 1
        if not _is_steady(new, span):
            return None
        between = reference[edge : (crossing + end) // 2]
        if _dwells(between, (level_of(old), level_of(new)), span):
            return None
        edges.append(edge)
    return edges


def _dwells(values: Floats, ends: tuple[float, float], span: float) -> bool:
    """Whether the way from one level to the other rests on a third."""
    away = values[(np.abs(values[:, None] - ends) > _LEAST_STEP_SHARE * span).all(axis=1)]
    if len(away) < 4 * SHORTEST_PLATEAU:
        return False
    return bool((np.abs(away - level_of(away)) < _RIPPLE_SHARE * span).mean() > 0.5)
