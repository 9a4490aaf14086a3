"""Where a position steps, when nothing says so but the position itself.

A step is a move from one rest to another. What counts as a rest depends on how quick the moves
are, so the record is looked at on every time scale on which a move is complete.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

import numpy as np

from controller.metrics.edges import level_of, noise_of
from controller.metrics.onset import Onset, find_onset
from controller.metrics.response import Floats

# A move is complete within a time if twice that time adds little to the greatest change.
_COMPLETE_GROWTH = 1.3
_LEAST_IN_NOISE = 10
_LEAST_IN_RIPPLE = 20  # how many times a move must exceed the wandering of the calmest rests
_LEAST_SHARE = 0.05  # of the greatest change
# How far a rest may wander, by its noise, as a share of the greatest change.
_LEAST_REST_SHARE, _MOST_REST_SHARE = 0.02, 0.1
# A smaller move soon after a step is that step's own slipping or hunting.
_FOLLOWING_SHARE = 0.25
_DWELL_SHARE = 1.1  # of the rise time
_JUMP_SHARE = 0.8  # More than this between two samples is a count or a glitch, not a response.
_MOST_EVEN_SAMPLES = 1_000_000


@dataclass
class _Move:
    """In rows. The rest before it begins at `rested`."""

    rested: int
    first: int
    end: int
    before: float
    after: float
    rests_until: int = 0
    is_step: bool = False

    @property
    def size(self) -> float:
        return abs(self.after - self.before)


def find_moves(time_s: Floats, position: Floats, most: int) -> list[Onset]:
    """The start of each step, up to `most`, and of what else ends one.

    A sine, a triangle or noise has none.
    """
    time_s, position = _evenly_spaced(time_s, position)
    smooth = _without_spikes(position)
    best: list[_Move] = []
    noise = noise_of(position[-len(position) // 4 :])
    for means, block, lag, reach in _time_scales(smooth, noise):
        moves = _joined(smooth, _between_rests(smooth, means, block, lag, reach), most)
        for move in moves:
            move.is_step = _is_step(smooth, move, reach, lag * block)
        steps = [move for move in moves if move.is_step]
        if len(steps) >= sum(m.is_step for m in best) and _explain(steps, float(np.ptp(means))):
            best = _steps_and_ends(smooth, moves)
    onsets = []
    for move in best[:most]:
        rows = slice(move.rested, move.end + 1)
        searched = move.first - move.rested
        onset = find_onset(time_s[rows], position[rows], move.before, move.after, searched)
        onsets.append(replace(onset, is_step=move.is_step))
    # A record may open with the end of an earlier move.
    if len(onsets) > 1 and best[0].first == 0 and best[1].is_step:
        small = best[0].size < _FOLLOWING_SHARE * best[1].size
        return onsets[onsets[0].under_way or small :]
    return onsets


def _steps_and_ends(values: Floats, moves: list[_Move]) -> list[_Move]:
    """A jump to another level ends a step, and so does a move that the record cuts off.

    A pulse, or a wandering that goes on, stays part of the step, and counts against it.
    """
    kept: list[_Move] = []
    for move in moves:
        if move.is_step or (kept and kept[-1].is_step and _ends(values, kept[-1], move)):
            kept.append(move)
    return kept


def _ends(values: Floats, step: _Move, move: _Move) -> bool:
    if move.end < len(values):
        return move.size >= _FOLLOWING_SHARE * step.size
    brief = move.end - move.first <= 2 * (step.end - step.first)
    return brief and bool(abs(values[-2] - move.before) >= _FOLLOWING_SHARE * step.size)


def _evenly_spaced(time_s: Floats, position: Floats) -> tuple[Floats, Floats]:
    """A solver with a variable step spends few samples on a long rest."""
    usual_s, duration_s = level_of(np.diff(time_s[:_MOST_EVEN_SAMPLES])), time_s[-1] - time_s[0]
    if len(time_s) >= _MOST_EVEN_SAMPLES or 0.7 < duration_s / usual_s / len(time_s) < 1.4:
        return time_s, position
    count = int(np.clip(duration_s / usual_s, len(time_s), _MOST_EVEN_SAMPLES))
    even_s = np.linspace(time_s[0], time_s[-1], count)
    return even_s, np.interp(even_s, time_s, position)


def _without_spikes(values: Floats) -> Floats:
    """The median of each three."""
    smooth = values.copy()
    before, after = values[:-2], values[2:]
    np.clip(values[1:-1], np.minimum(before, after), np.maximum(before, after), out=smooth[1:-1])
    return smooth


def _time_scales(values: Floats, noise: float) -> Iterator[tuple[Floats, int, int, float]]:
    """Means of blocks, the rows in a block, the blocks that a move takes, and its size."""
    span = float(np.ptp(values))
    means, block, was_complete = values, 1, False
    while len(means) > 4:
        least = max(_LEAST_SHARE * span, _LEAST_IN_NOISE * noise / block**0.5)
        for lag in (4, 6):
            if 2 * lag >= len(means):
                return
            change, reach = (_greatest_change(means, apart) for apart in (lag, 2 * lag))
            complete = change > least and reach <= _COMPLETE_GROWTH * change
            if complete and not was_complete:
                yield means, block, lag, max(change, reach)
            was_complete = complete
        means, block = (means[:-1:2] + means[1::2]) / 2, 2 * block


def _greatest_change(values: Floats, apart: int) -> float:
    changes = values[apart:] - values[:-apart]
    return float(max(changes.max(), -changes.min()))


def _between_rests(
    values: Floats, means: Floats, block: int, lag: int, reach: float
) -> Iterator[_Move]:
    """A rest is any stretch of `lag` blocks in which the position hardly changes."""
    high, low = means[lag:].copy(), means[lag:].copy()
    for offset in range(lag):
        np.maximum(high, means[offset : offset - lag], out=high)
        np.minimum(low, means[offset : offset - lag], out=low)
    ranges = high - low
    least, usual = np.percentile(ranges[:: 1 + len(ranges) // 100_000], [10, 25])
    tolerance = reach * float(np.clip(2.5 * usual / reach, _LEAST_REST_SHARE, _MOST_REST_SHARE))
    bounds = np.flatnonzero(np.diff(ranges > tolerance, prepend=False, append=False))
    if not len(bounds) or least > reach / _LEAST_IN_RIPPLE:
        return
    inner = bounds[bounds < len(ranges)]
    extents = (np.maximum.reduceat(high, inner) - np.minimum.reduceat(low, inner))[::2]
    real = extents > max(_LEAST_SHARE * reach, 2 * tolerance, _LEAST_IN_RIPPLE * least)
    rested = 0
    for start, stop in bounds.reshape(-1, 2)[real].tolist():
        before = means[start - 1 : start + lag].mean() if start else level_of(values[:3])
        finished = stop < len(ranges)
        after = means[stop : stop + lag + 1].mean() if finished else means[-1]
        first, end = (start + lag - 1) * block if start else 0, (stop + 1) * block
        yield _Move(rested, first, end if finished else len(values), float(before), float(after))
        rested = stop * block


def _joined(values: Floats, moves: Iterator[_Move], most: int) -> list[_Move]:
    """A pause that is short for the moves around it does not end a step."""
    joined: list[_Move] = []
    for move in moves:
        if joined and not _stands_alone(values, joined[-1], move):
            joined[-1].end, joined[-1].after = move.end, move.after
        elif len(joined) > 2 * most:
            break
        else:
            joined.append(move)
    for move, later in zip_longest(joined, joined[1:]):
        move.rests_until = later.first if later else len(values)
    return joined


def _stands_alone(values: Floats, earlier: _Move, move: _Move) -> bool:
    rest = move.first - move.rested
    away = np.abs(values[move.first : move.end + 1] - move.before)
    if rest < (away > away.max() / 2).argmax():
        return False
    if move.size >= _FOLLOWING_SHARE * earlier.size:
        return True
    crept = abs(level_of(values[move.rested : move.first + 1]) - move.before)
    return rest >= 3 * (earlier.end - earlier.first) and crept < 0.1 * move.size


def _is_step(values: Floats, move: _Move, reach: float, rest_rows: int) -> bool:
    """Not a pulse, a jump, or the start of a wandering that never ends."""
    first = max(move.first - rest_rows, move.rested)
    during = values[first : move.end + 1]
    if move.end == len(values):
        late = values[(move.first + move.end) // 2 :]
        move.after = level_of(late)
        if np.ptp(late) > (0.5 if move.first else 0.25) * move.size:
            return False
    elif not _dwells(values, move, first):
        return False
    if move.size < max(_LEAST_SHARE * reach, 0.3 * float(np.ptp(during))):
        return False
    return _greatest_change(during, 1) < _JUMP_SHARE * float(np.ptp(during))


def _dwells(values: Floats, move: _Move, first: int) -> bool:
    """A sine is slow at its peaks, but stays there for less time than it takes to get there."""
    level = level_of(values[move.end - 1 : max(move.rests_until, move.end)])
    size = abs(level - move.before)
    left = np.abs(values[first : min(move.rests_until, 5 * move.end - 4 * first)] - level)
    near = left < 0.1 * size
    last_far = np.flatnonzero(left[: move.end - first] > 0.25 * size).max(initial=0)
    rise = (left[: near.argmax()] < 0.9 * size).sum()
    return bool(near.any() and near[last_far:].sum() >= _DWELL_SHARE * rise)


def _explain(steps: list[_Move], span: float) -> bool:
    """Chance pauses in a wandering are small beside it, and do not lead from one to the next."""
    linked = [abs(later.before - step.after) < step.size / 4 for step, later in pairwise(steps)]
    return sum(step.size for step in steps) >= span / 5 and sum(linked) >= 2 * len(linked) / 3
