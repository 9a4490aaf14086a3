"""Where a trace steps, and between which levels: by its reference, or else by its position."""

from dataclasses import dataclass, replace

import numpy as np

from controller.metrics.edges import (
    LEAST_STEP_IN_NOISE,
    SHORTEST_PLATEAU,
    find_edges,
    level_of,
    noise_of,
)
from controller.metrics.moves import find_moves
from controller.metrics.onset import Onset, find_onset
from controller.metrics.response import Floats
from controller.metrics.steps import Step
from controller.support.errors import InputError
from controller.traces.time_base import moment
from controller.traces.trace import Trace, cropped

_TAIL_SHARE = 0.1
_MOST_MOVES = 1000  # that are looked through for a stated time or target
# An edge is under way between these shares of its size.
_LEFT_SHARE, _ARRIVED_SHARE = 0.02, 0.98


@dataclass(frozen=True)
class Hints:
    """What the user knows and the file does not say. Levels are in the trace's unit."""

    step_at_s: float | None = None
    baseline: float | None = None
    target: float | None = None


@dataclass(frozen=True)
class TraceStep(Step):
    """Its levels are in the trace's unit."""

    target_is_known: bool  # Otherwise it is where the position ends.
    is_triggered: bool  # It is the one that a scope waited for, with earlier ones on its screen.
    moved_row: int  # before `first_row`, if the step's time was stated as a moment of its edge


@dataclass(frozen=True)
class _Edge:
    row: int
    time_s: float
    baseline: float | None = None
    is_step: bool = True
    is_triggered: bool = False
    moved_row: int | None = None


def find_trace_steps(trace: Trace, hints: Hints, notes: list[str], most: int) -> list[TraceStep]:
    """The first `most` steps. What had to be assumed is added to `notes`."""
    rows = _reference_edges(trace, hints)
    reference = trace.reference
    if reference is not None and trace.unit != trace.reference_unit:
        reference, rows = None, _without_pulse_ends(trace, rows)
        notes.append("the reference is in another unit, so it gives only the time of the step")
    if hints.step_at_s is not None:
        edges = _stated_edges(trace, hints.step_at_s, hints, rows)
    elif rows:
        edges = [_Edge(row, float(trace.time_s[row])) for row in rows[: most + 1]]
    else:
        steady = None if reference is None else level_of(reference)
        edges = _position_edges(trace, hints, steady, notes, most)

    steps = []
    bounds = [0, *(edge.row for edge in edges), len(trace.time_s)]
    for index, edge in enumerate(edges[:most]):
        if not edge.is_step:
            continue
        earlier, _, end = bounds[index : index + 3]
        step = _with_levels(trace, reference, edge, earlier, end, Hints() if index else hints)
        if step:
            steps.append(step)
        elif len(steps) == index:
            notes.append(f"nothing steps at {moment(edge.time_s)}")
    return steps


def tail_of(time_s: Floats, first: int, end: int, back: int = 0) -> slice:
    """The last tenth of the time after the step, or the tenth that lies `back` before it."""
    length_s = _TAIL_SHARE * (time_s[end - 1] - time_s[first])
    start, stop = np.searchsorted(time_s, time_s[end - 1] - length_s * np.array([back + 1, back]))
    stop = max(int(stop), first + 1) if back else end
    return slice(min(int(start), stop - 1), stop)


def without_stray_first_row(trace: Trace, notes: list[str]) -> Trace:
    """A logger's first row may hold zeros, or what was left from the last time."""
    position, reference = trace.position, trace.reference
    if len(position) < 4 * SHORTEST_PLATEAU:
        return trace
    rest = position[1 : 1 + SHORTEST_PLATEAU]
    stray = abs(position[0] - rest[0]) > max(10 * np.ptp(rest), 0.1 * np.ptp(position[1:]))
    if reference is not None and trace.unit == trace.reference_unit:
        stray |= abs(reference[0] - reference[1]) > 10 * np.abs(position[:2] - reference[1]).max()
    if not stray:
        return trace
    notes.append("the first row does not fit those after it, and was left out")
    return cropped(trace, slice(1, None))


def _reference_edges(trace: Trace, hints: Hints) -> list[int]:
    rows = [] if trace.reference is None else find_edges(trace.reference)
    if rows is None and hints.step_at_s is None:
        raise InputError(
            f"{trace.path}: the reference, {trace.columns['reference']}, does not step "
            "between steady levels",
            "cut out a step with --start and --end, or use --reference with another column or none",
        )
    return rows or []


def _stated_edges(trace: Trace, step_at_s: float, hints: Hints, rows: list[int]) -> list[_Edge]:
    """The stated step, and the next. An edge just after the stated time is that same step."""
    time_s = trace.time_s
    if step_at_s > time_s[-2] or (_begins_after(trace, step_at_s) and hints.baseline is None):
        raise InputError(
            f"{trace.path}: the record runs from {moment(time_s[0])} to {moment(time_s[-1])}, "
            f"so it does not hold a step at {moment(step_at_s)}",
            "say when the step is with --step-at"
            + (", or where it started from with --baseline" if step_at_s < time_s[0] else ""),
        )
    first = _edge_at(trace, step_at_s)
    commanded = trace.unit == trace.reference_unit and any(
        0 <= row - first.row <= SHORTEST_PLATEAU for row in rows
    )
    if not commanded and (onset := _move_under_way(trace, first.row)):
        moved_row = _edge_at(trace, onset.time_s).row
        first = replace(first, baseline=onset.baseline, moved_row=moved_row)
    later = [row for row in rows if row > first.row + SHORTEST_PLATEAU]
    if trace.reference is None:
        position = trace.position[first.row :]
        moves = find_moves(
            time_s[first.row :], position, 2 if hints.target is None else _MOST_MOVES
        )
        others = [
            move for move in moves if abs(move.baseline - position[0]) > np.ptp(position) / 10
        ]
        later = [_edge_at(trace, move.time_s).row for move in _after_arrival(trace, others, hints)]
    return [first, *(_Edge(row, float(time_s[row]), is_step=False) for row in later[:1])]


def _move_under_way(trace: Trace, row: int) -> Onset | None:
    """The move that has begun by this row and not yet arrived, as at a scope's trigger."""
    onsets = find_moves(trace.time_s, trace.position, _MOST_MOVES)
    for onset, level in zip(onsets, _levels_after(trace, onsets), strict=True):
        if onset.is_step and not onset.under_way and onset.time_s < trace.time_s[row]:
            since = trace.position[_edge_at(trace, onset.time_s).row : row + 1]
            size, way = abs(level - onset.baseline), np.sign(level - onset.baseline)
            if _LEFT_SHARE * size < ((since - onset.baseline) * way).max() < size * _ARRIVED_SHARE:
                return onset
    return None


def _after_arrival(trace: Trace, later: list[Onset], hints: Hints) -> list[Onset]:
    """The moves after a step, less those that only go on towards its stated target."""
    if (target := hints.target) is None:
        return later
    for index, (onset, level) in enumerate(zip(later, _levels_after(trace, later), strict=True)):
        if abs(level - target) >= abs(onset.baseline - target):
            return later[index:]
    return []


def _levels_after(trace: Trace, onsets: list[Onset]) -> list[float]:
    """Where each of these successive moves leads."""
    if not onsets:
        return []
    last = tail_of(trace.time_s, _edge_at(trace, onsets[-1].time_s).row, len(trace.time_s))
    return [*(onset.baseline for onset in onsets[1:]), level_of(trace.position[last])]


def _position_edges(
    trace: Trace, hints: Hints, steady: float | None, notes: list[str], most: int
) -> list[_Edge]:
    """`steady` is the level of a reference that stepped before the record began."""
    time_s, position = trace.time_s, trace.position
    target = steady if hints.target is None else hints.target
    onsets = find_moves(time_s, position, most + 1)
    if steady is not None:
        # All that follows is the one response, unless a push takes it from the target first.
        span = float(np.ptp(position))
        onsets = [onset for onset in onsets if onset.is_step]
        onsets = [onset for onset in onsets if abs(onset.baseline - steady) > span / 10][:1]
    # An undamped response starts half its swing from the target. Less is a ripple around it.
    least = (0.4 if hints.target is None else 0.25) * np.ptp(position)
    if not onsets and target is not None and abs(target - position[0]) > least:
        onsets = [find_onset(time_s, position, float(position[0]), target)]
    if not onsets:
        notes.append(
            "the position does not move from one rest to another (see --step-at and --target)"
            if steady is None
            else "the position does not step to the steady reference (see --reference none)"
        )
        return []

    main = _nearest_to_zero(onsets) if time_s[0] < 0 < time_s[-1] else 0
    onsets[main + 1 :] = _after_arrival(trace, onsets[main + 1 :], hints)
    edges = [
        replace(_edge_at(trace, onset.time_s, onset.baseline), is_step=onset.is_step)
        for onset in onsets
    ]
    if _starts_at_zero(trace, onsets[main], hints, steady):
        notes.append("no reference steps, so the step is taken at t = 0 (see --step-at)")
        edges[main] = _edge_at(trace, 0.0)
    elif hints.baseline is None and _began_earlier(trace, onsets[main], edges[main + 1 :]):
        raise InputError(
            f"{trace.path}: the position is already moving when the record begins, "
            f"at {moment(time_s[0])}",
            "say when the step was with --step-at, and where it started from with --baseline",
        )
    else:
        notes.append(
            "no reference steps, so times count from the start of the motion (see --step-at)"
        )
    edges[main] = replace(edges[main], is_triggered=main > 0)
    return edges if hints == Hints() else edges[main:]


def _nearest_to_zero(onsets: list[Onset]) -> int:
    return int(np.argmin([abs(onset.tenth_s) if onset.is_step else np.inf for onset in onsets]))


def _starts_at_zero(trace: Trace, onset: Onset, hints: Hints, steady: float | None) -> bool:
    """Zero is a scope's trigger, or the start of a command, if the motion follows it closely."""
    begins_s, rise_s = float(trace.time_s[0]), onset.rise_s
    if _begins_after(trace, 0.0):
        return onset.under_way and hints.baseline is not None and begins_s < 10 * rise_s
    if begins_s < 0 or steady is not None:
        return onset.time_s > -rise_s / 4 and onset.tenth_s < 2.5 * rise_s + trace.period_s
    return onset.time_s <= begins_s + trace.period_s / 2


def _began_earlier(trace: Trace, onset: Onset, later: list[_Edge]) -> bool:
    """Only a first-order lag starts at full speed, and that never turns back."""
    if not onset.under_way:
        return False
    position = trace.position[: later[0].row if later else None]
    size = abs(level_of(position[tail_of(trace.time_s, 0, len(position))]) - position[0])
    turns = np.ptp(position) > 1.02 * size + 10 * noise_of(position[len(position) // 2 :])
    return bool(turns or 0 < trace.time_s[0] < 10 * onset.rise_s)


def _begins_after(trace: Trace, moment_s: float) -> bool:
    return bool(trace.time_s[0] > moment_s + 1.5 * (trace.time_s[1] - trace.time_s[0]))


def _edge_at(trace: Trace, moment_s: float, baseline: float | None = None) -> _Edge:
    slack_s = 1e-6 * float(trace.time_s[1] - trace.time_s[0])  # for times that were rounded
    row = min(int(np.searchsorted(trace.time_s, moment_s - slack_s)), len(trace.time_s) - 1)
    return _Edge(row, min(moment_s, float(trace.time_s[row])), baseline)


def _with_levels(
    trace: Trace, reference: Floats | None, edge: _Edge, earlier: int, end: int, hints: Hints
) -> TraceStep | None:
    """None if the two levels cannot be told apart."""
    if end <= edge.row:
        return None
    tail = tail_of(trace.time_s, edge.row, end)
    baseline, target = edge.baseline, float(trace.position[tail].mean())
    certain = False
    if reference is not None:
        before = slice(edge.row - max((edge.row - earlier) // 10, 1), edge.row)
        target = level_of(reference[tail])
        old = level_of(reference[before]) if edge.row else target
        if certain := abs(old - target) > LEAST_STEP_IN_NOISE * noise_of(reference[tail]):
            baseline = old
    target = target if hints.target is None else hints.target
    baseline = baseline if hints.baseline is None else hints.baseline
    if baseline is None:
        baseline = _level_before(trace.position[earlier:end], edge.row - earlier, target)
    known = reference is not None or hints.target is not None
    noise = 0.0 if certain or hints.target is not None else noise_of(trace.position[tail])
    if abs(target - baseline) <= max(LEAST_STEP_IN_NOISE * noise, 1e-12 * abs(target)):
        return None
    end_s = float(trace.time_s[end - 1])
    moved_row = edge.row if edge.moved_row is None else edge.moved_row
    span = edge.row, end, edge.time_s, end_s
    return TraceStep(*span, baseline, target, known, edge.is_triggered, moved_row)


def _level_before(position: Floats, row: int, target: float) -> float:
    """Over about as long as the response takes to rise, so that no earlier level counts."""
    if not row:
        return float(position[0])
    halfway = np.abs(position[row:] - target) < abs(position[row - 1] - target) / 2
    rows = max(int(halfway.argmax()), SHORTEST_PLATEAU)
    return level_of(position[max(row - rows, 0) : row])


def _without_pulse_ends(trace: Trace, edges: list[int]) -> list[int]:
    ends = [*edges[2::2], len(trace.position)]
    pairs = zip(edges[::2], edges[1::2], ends, strict=False)
    return sorted(edges[::2] + [pair[1] for pair in pairs if not _is_pulse(trace, *pair)])


def _is_pulse(trace: Trace, rise: int, fall: int, end: int) -> bool:
    """The trigger is soon back at its old level, and the slider takes no notice of that."""
    before, during, after = np.asarray(trace.reference)[
        [rise - 1, (rise + fall) // 2, (fall + end) // 2]
    ]
    if abs(after - before) > abs(during - before) / 4 or fall - rise >= end - fall:
        return False
    position = trace.position
    reach, late = np.ptp(position[rise:end]), position[(rise + 2 * fall) // 3 : fall]
    start, middle = position[rise - 1], level_of(late)
    final = level_of(position[tail_of(trace.time_s, fall, end)])
    two_moves = min(abs(middle - start), abs(final - middle)) > max(0.1 * reach, 4 * np.std(late))
    return bool(abs(final - start) > reach / 4 and not (two_moves and np.std(late) < 0.02 * reach))
