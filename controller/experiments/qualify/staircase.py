"""The least step: staircases of ever larger steps, until one shows."""

import math
from dataclasses import asdict
from functools import partial

import numpy as np

from controller.experiments.qualify.bench import PATIENCE, Bench
from controller.experiments.qualify.findings import Measured, Part, duration, length
from controller.experiments.qualify.plan import STAIRS, round_sizes
from controller.metrics.staircase import CLEAR_SHARE, POINTS, Staircase, judge_staircase
from controller.plots import qualify as plots
from controller.plots.curves import Curve

_PAUSES = 1.5  # With the wait for rest, three poles then leave under a thousandth of a step.


def measure_least_step(bench: Bench) -> Part:
    plan, gauge, count_m = bench.plan, bench.gauge, bench.encoder.count_m
    # A gauge cannot tell one of its counts from next to nothing, and the blur hides smaller steps.
    least_m = max(count_m, 2 * gauge.count_m, bench.blur_m / CLEAR_SHARE)
    # It climbs towards the middle, and leaves half of that room for overshoot.
    most_m = plan.span_m / (4 * STAIRS)
    counts = sorted({round(size_m / count_m) for size_m in round_sizes(least_m, most_m)})
    figure: Measured | str = f"{gauge.name} showed no staircase with steps up to {length(most_m)}"
    tried, draw = [], None
    for size_m in (count * count_m for count in counts):
        bench.go(bench.home_m)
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
    """The verdict, and what was seen and asked. It gives up at a step of the wrong height."""
    axis, gauge, plan, size_m = bench.axis, bench.gauge, bench.plan, abs(step_m)
    steps_m, treads = np.repeat([step_m, -step_m], STAIRS), []
    stair_s = axis.plan(bench.home_m, step_m).duration_s + PATIENCE * plan.pause_s + gauge.lag_s
    with bench.excerpt((len(steps_m) + 1) * stair_s) as excerpt:
        for made in range(len(steps_m) + 1):
            bench.session.progress(f"climbing by {length(size_m)}", made / len(steps_m))
            if made:
                axis.step(float(steps_m[made - 1]))
            axis.watch(_PAUSES * plan.pause_s, after_move=True)
            bench.come_to_rest(CLEAR_SHARE * size_m / 4)
            treads.append(gauge.read(bench.watched(gauge.lag_s, plan.reading_s)))
            if made:
                found = judge_staircase([seen_m for _, seen_m in treads], steps_m[:made])
                if found.worst_error_m > CLEAR_SHARE * size_m:
                    break
    rows, seen_m = gauge.read(excerpt.between(treads[0][0]["time_s"][0]))
    time_s, asked_m = (rows[column] - rows[column][0] for column in ("time_s", "reference_m"))
    points = round(POINTS * time_s[-1] / plan.reading_s)
    seen = plots.smooth(time_s, seen_m - treads[0][1].mean(), points)
    return found, seen, plots.thin(time_s, asked_m)


def _method(bench: Bench, tried: list[Staircase]) -> str:
    reading_s, share = bench.plan.reading_s, f"{100 * CLEAR_SHARE:g} %"
    return (
        f"The slider makes {STAIRS} equal steps and as many back. Once it rests after each, "
        f"{bench.gauge.name} is read for {duration(reading_s)}. The staircase shows if "
        f"each step's height is right to {share}, and the rms on the treads, smoothed over "
        f"{duration(reading_s / POINTS)}, is at most {share} of a step. The sizes rise as 1, 2, 5 "
        f"from {length(tried[0].size_m)}, since counts or noise hide any smaller step."
    )
