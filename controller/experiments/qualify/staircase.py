"""The least step: staircases of ever larger steps, until one shows."""

import math
from dataclasses import asdict
from functools import partial

import numpy as np

from controller.experiments.qualify.bench import Bench
from controller.experiments.qualify.findings import Measured, Part, duration, length
from controller.experiments.qualify.plan import STAIRS, round_sizes
from controller.metrics.staircase import CLEAR_SHARE, POINTS, Staircase, judge_staircase
from controller.plots import qualify as plots
from controller.plots.curves import Curve

_PAUSES = 2  # after a step: three poles then leave under a thousandth of it


def measure_least_step(bench: Bench) -> Part:
    plan, gauge, count_m = bench.plan, bench.gauge, bench.encoder.count_m
    # A gauge cannot tell one of its counts from next to nothing, and the blur hides smaller steps.
    least_m = max(count_m, 2 * gauge.count_m, bench.blur_m / CLEAR_SHARE)
    # It climbs towards the middle, and leaves half of that room for overshoot.
    most_m = plan.span_m / (4 * STAIRS)
    counts = sorted({round(size_m / count_m) for size_m in round_sizes(least_m, most_m)})
    figure: Measured | str = f"{gauge.name} showed no staircase with steps up to {length(most_m)}"
    tried, draw = [], None
    bench.go(bench.home_m)
    for size_m in (count * count_m for count in counts):
        found, seen, asked = _climb(bench, math.copysign(size_m, plan.middle_m - bench.home_m))
        tried.append(found)
        draw = partial(plots.staircase, seen, asked)
        if found.shown:
            bench.least_step_m, figure = size_m, Measured(size_m, _method(bench, tried))
            break
    table = [["step", "mean height", "worst error", "rms on a tread", "shown"]] + [
        [
            *map(length, (each.size_m, each.mean_step_m, each.worst_error_m, each.blur_m)),
            "yes" if each.shown else "no",
        ]
        for each in tried
    ]
    details = {"staircases": list(map(asdict, tried))}
    return Part("Least step", {"least_step_m": figure}, details, table * bool(tried), draw)


def _climb(bench: Bench, step_m: float) -> tuple[Staircase, Curve, Curve]:
    """The verdict, and what was seen and asked."""
    axis, gauge, reading_s = bench.axis, bench.gauge, bench.plan.reading_s
    pause_s, steps_m = _pause_s(bench), np.repeat([step_m, -step_m], STAIRS)
    ramp_s = axis.plan(bench.home_m, step_m).duration_s
    planned_s = (len(steps_m) + 1) * (ramp_s + pause_s + reading_s)
    bench.come_to_rest()
    with bench.excerpt(planned_s) as excerpt:
        axis.watch(pause_s)
        treads = [axis.watch(reading_s)]
        for by_m in steps_m.tolist():
            axis.step(by_m)
            axis.watch(pause_s, after_move=True)
            treads.append(axis.watch(reading_s))
        axis.complete(f"climbing by {length(abs(step_m))}", planned_s)
    spans_s = [(tread.started_s, tread.started_s + reading_s) for tread in treads]
    treads_m = [gauge.read(excerpt.between(*span_s))[1] for span_s in spans_s]
    rows, seen_m = gauge.read(excerpt.between(spans_s[0][0], spans_s[-1][1]))
    time_s, asked_m = rows["time_s"] - spans_s[0][0], rows["reference_m"] - rows["reference_m"][0]
    seen = plots.smooth(time_s, seen_m - treads_m[0].mean(), round(POINTS * time_s[-1] / reading_s))
    return judge_staircase(treads_m, steps_m), seen, plots.thin(time_s, asked_m)


def _pause_s(bench: Bench) -> float:
    return _PAUSES * bench.plan.pause_s + bench.gauge.lag_s


def _method(bench: Bench, tried: list[Staircase]) -> str:
    reading_s, share = bench.plan.reading_s, f"{100 * CLEAR_SHARE:g} %"
    return (
        f"The slider makes {STAIRS} equal steps and as many back. From {duration(_pause_s(bench))} "
        f"after each, {bench.gauge.name} is read for {duration(reading_s)}. The staircase shows if "
        f"each step's height is right to {share}, and the rms on the treads, smoothed over "
        f"{duration(reading_s / POINTS)}, is at most {share} of a step. The sizes rise as 1, 2, 5 "
        f"from {length(tried[0].size_m)}, since counts or noise hide any smaller step."
    )
