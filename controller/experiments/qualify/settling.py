"""Step-and-settle and move-and-settle, over sizes and over the travel."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.axis.steps import watch_time_s
from controller.experiments.qualify.bench import Bench
from controller.experiments.qualify.findings import Measured, Part, duration, length, text_of
from controller.experiments.qualify.plan import (
    LEAST_WINDOWS,
    MOST_SIZES,
    PLACES,
    round_down,
    round_up,
)
from controller.kernel.codes import PROFILE, STEP_OR_RAMP
from controller.metrics.response import StepMetrics, band_m
from controller.metrics.spread import size_of, summary
from controller.metrics.steps import Step, judge_step
from controller.plots import qualify as plots
from controller.plots.curves import Curve

_LARGEST_SHARE = 0.2  # of the range, so that the places lie well apart
_MOST_WATCHES = 8  # of five settling times: half to creep in against friction, and half to stay


class _Trial(NamedTuple):
    metrics: StepMetrics
    error: Curve


def measure_steps(bench: Bench) -> Part:
    sizes_m, criterion = _sizes_m(bench), bench.session.design.spec.criterion
    finest_m = _finest_window_m(bench)
    window_m = finest_m if sizes_m[0] * criterion / 100 < finest_m * (1 - 1e-9) else None
    trials = _out_and_back(bench, _outings(bench, sizes_m), window_m, profile=False)
    band = f"±{length(window_m)}" if window_m else f"±{criterion:g} % of the step"
    method = (
        f"The slider steps out and back by {_listed(sizes_m)}, at {PLACES} places along the "
        f"travel. This is the longest time until the encoder stays within {band}. A step that "
        "would saturate the coil is ramped."
    )
    overshoot = Measured(
        max(trial.metrics.overshoot_percent for trial in trials),
        "The largest of those steps' overshoots. It includes the noise.",
        least=100 * bench.encoder.count_m / 2 / sizes_m[-1],
    )
    figures = {"settling_time_s": _longest(trials, method, "steps"), "overshoot_percent": overshoot}
    return _part("Step and settle", figures, "steps", trials)


def measure_moves(bench: Bench, window_m: float | None) -> Part:
    plan, window_m = bench.plan, window_m or _finest_window_m(bench)
    sizes_m = [size_m for size_m in _sizes_m(bench) if size_m >= LEAST_WINDOWS * window_m]
    outings = [*_outings(bench, sizes_m), (plan.low_m, plan.span_m)]
    trials = _out_and_back(bench, outings, window_m, profile=True)
    shorter = f"by {_listed(sizes_m)} at {PLACES} places, and " if sizes_m else ""
    method = (
        f"The slider moves out and back along a profile, as fast as the limits allow, {shorter}"
        f"over the whole {length(plan.span_m)}. This is the longest time from the command until "
        f"the encoder stays within ±{length(window_m)}."
    )
    figure = _longest(trials, method, "moves")
    part = _part("Move and settle", {"move_and_settle_s": figure}, "moves", trials)
    part.details["window_m"] = window_m
    return part


def _finest_window_m(bench: Bench) -> float:
    """Twice what the slider strays at rest, and no less than it was seen to resolve."""
    return round_up(max(2 * bench.still_m, bench.least_step_m, bench.session.limits.still_m))


def _sizes_m(bench: Bench) -> list[float]:
    """The largest powers of ten, as far down as the spec's band is wide enough to be met."""
    most_m = _LARGEST_SHARE * bench.plan.span_m
    least_m = 100 * _finest_window_m(bench) / bench.session.design.spec.criterion
    top = math.floor(math.log10(most_m))
    powers_m = (float(f"1e{power}") for power in range(top + 1 - MOST_SIZES, top + 1))
    return [size_m for size_m in powers_m if size_m >= least_m * (1 - 1e-9)] or [round_down(most_m)]


def _outings(bench: Bench, sizes_m: Sequence[float]) -> list[tuple[float, float]]:
    """From where, and how far. There is room for the most overshoot that a spec may ask for."""
    plan, largest_m = bench.plan, max(sizes_m, default=0.0)
    places_m = np.linspace(plan.low_m + largest_m / 2, plan.high_m - 1.5 * largest_m, PLACES)
    return [(place_m, size_m) for place_m in places_m.tolist() for size_m in sizes_m]


def _out_and_back(
    bench: Bench, outings: Sequence[tuple[float, float]], window_m: float | None, *, profile: bool
) -> list[_Trial]:
    trials = []
    for number, (from_m, size_m) in enumerate(outings):
        bench.session.progress("moving" if profile else "stepping", number / len(outings))
        bench.go(from_m)
        trials += [_trial(bench, by_m, window_m, profile=profile) for by_m in (size_m, -size_m)]
    return trials


def _trial(bench: Bench, by_m: float, window_m: float | None, *, profile: bool) -> _Trial:
    """Watch until the slider has stayed in its band, or else give up."""
    axis, session, watch_s = bench.axis, bench.session, watch_time_s(bench.session)
    ramp_s = axis.plan(session.now.target_m, by_m, PROFILE if profile else STEP_OR_RAMP).duration_s
    criterion, count_m = session.design.spec.criterion, bench.encoder.count_m
    bench.come_to_rest()
    with bench.excerpt(ramp_s + _MOST_WATCHES * watch_s) as excerpt:
        move = axis.step(by_m, profile=profile)
        for _ in range(_MOST_WATCHES):
            axis.watch(watch_s, after_move=True)
            axis.complete()
            session.flush()
            rows, shift_m = excerpt.between(move.started_s), session.now.shift_m
            end_s, to_m = float(rows["time_s"][-1]), move.to_m + shift_m
            step = Step(0, len(rows), move.started_s, end_s, move.from_m + shift_m, to_m)
            metrics = judge_step(rows, step, criterion, window_m=window_m, count_m=count_m)
            settling_s = metrics.settling_time_s
            # One that hunts is in its band now and then, so a late arrival must last for longer.
            stayed_s = end_s - step.time_s - (settling_s or 0.0)
            if settling_s is not None and stayed_s >= max(watch_s / 2, settling_s - move.ramp_s):
                break
        else:
            reason = f"it was watched for {duration(end_s - step.time_s)}"
            metrics = replace(metrics, settling_time_s=None, not_settled_reason=reason)
    error_m = np.maximum(np.abs(rows["position_m"] - to_m), count_m / 2)
    return _Trial(metrics, plots.thin(rows["time_s"] - step.time_s, error_m))


def _longest(trials: Sequence[_Trial], method: str, what: str) -> Measured | str:
    every = summary([trial.metrics for trial in trials])
    if not (failed := [each for each, _ in trials if each.settling_time_s is None]):
        return Measured(every["settling_time_s"]["max"], method)
    return (
        f"{len(failed)} of {len(trials)} {what} did not settle, such as that by "
        f"{length(size_of(failed[0]))} into ±{length(band_m(failed[0]))} "
        f"({failed[0].not_settled_reason})"
    )


def _part(title: str, figures: dict[str, Measured | str], key: str, trials: list[_Trial]) -> Part:
    by_size: dict[float, list[_Trial]] = {}
    for trial in trials:
        by_size.setdefault(abs(size_of(trial.metrics)), []).append(trial)
    table = [["size", "band", "settled", "shortest", "mean", "longest", "most overshoot"]]
    for size_m, own in by_size.items():
        every = summary([trial.metrics for trial in own])
        times_s = [every["settling_time_s"][name] for name in ("min", "mean", "max")]
        table.append(
            [
                length(size_m),
                f"±{length(band_m(own[0].metrics))}",
                f"{every['settled']} of {every['count']}",
                *("none" if time_s is None else duration(time_s) for time_s in times_s),
                text_of(round(every["overshoot_percent"]["max"], 2), "%"),
            ]
        )
    details = {key: [{"size_m": size_of(each), **asdict(each)} for each, _ in trials]}
    return Part(title, figures, details, table, partial(plots.settling, by_size))


def _listed(sizes_m: Sequence[float]) -> str:
    return " and ".join(", ".join(map(length, sizes_m)).rsplit(", ", 1))
