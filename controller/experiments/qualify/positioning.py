"""Accuracy, repeatability and reversal: each target from both sides, by the second sensor."""

import math
from functools import partial

import numpy as np

from controller.experiments.qualify.bench import Bench, Gauge, SensorError
from controller.experiments.qualify.findings import (
    POSITIONING,
    Measured,
    Part,
    duration,
    length,
    text_of,
)
from controller.experiments.qualify.plan import REPEATS, TARGETS
from controller.metrics.positioning import judge_positioning, positioning_uncertainty
from controller.metrics.response import Floats
from controller.metrics.uncertainty import slope_of
from controller.plots import qualify as plots

_TITLE = "Accuracy, repeatability and reversal"
_FORMULAE = {
    "accuracy_m": "The accuracy is the highest x̄ + 2s less the lowest x̄ − 2s, of both directions. "
    "The formulae are those of ISO 230-2 as commonly restated, and no conformance is claimed.",
    "repeatability_m": "The largest of 2s↑ + 2s↓ + |x̄↑ − x̄↓|, 4s↑ and 4s↓ at any target.",
    "reversal_m": "The largest |x̄↑ − x̄↓| at any target.",
    "scatter_m": "The rms of s, over all targets and both directions.",
}


def measure_positioning(bench: Bench) -> Part:
    if not (sensor := bench.sensor):
        return Part(_TITLE, dict.fromkeys(POSITIONING, bench.no_sensor))
    targets_m = bench.plan.targets_m()
    deviations_m, restless = _visit(bench, sensor, targets_m)
    deviations_m -= deviations_m.mean()  # The sensor's zero is its own.
    targets_m += bench.session.now.shift_m
    found, doubts = judge_positioning(deviations_m), positioning_uncertainty(deviations_m)
    figures = {
        key: Measured(value, _FORMULAE[key], math.hypot(doubt, sensor.count_m), sensor.count_m)
        for key, value, doubt in zip(found._fields, found, doubts, strict=True)
    }
    method = (
        f"The slider comes to {TARGETS} unevenly spaced targets over {length(np.ptp(targets_m))}, "
        f"{REPEATS} times from each side. At rest there, {sensor.name} is averaged over "
        f"{duration(bench.plan.reading_s)}. Its deviation from the target has the mean x̄ and the "
        f"standard deviation s, going up (↑) and down (↓). {_FORMULAE['accuracy_m']}"
    )
    figures["accuracy_m"] = figures["accuracy_m"]._replace(method=method)
    slope, doubt = slope_of(targets_m, deviations_m.mean((0, 2)))
    figures["scale_error"] = Measured(
        -slope / (1 + slope),
        "The share that the encoder reads too much, by a straight line through the targets' means.",
        doubt,
    )
    means_m, spreads_m = deviations_m.mean(2), deviations_m.std(2, ddof=1)
    table = [["target", "x̄↑", "x̄↓", "s↑", "s↓"]] + [
        [text_of(target_m, "m", 7), *map(length, own_m)]
        for target_m, *own_m in zip(targets_m, *means_m, *spreads_m, strict=True)
    ]
    details = {"targets_m": targets_m.tolist(), "deviations_m": deviations_m.tolist()}
    draw = partial(plots.positioning, targets_m, deviations_m)
    note = f"the slider had not come to rest before {restless} of {deviations_m.size} readings"
    return Part(_TITLE, figures, details, table, draw, [note] * bool(restless))


def _visit(bench: Bench, sensor: Gauge, targets_m: Floats) -> tuple[Floats, int]:
    """The deviations, and how many were taken of a slider that was not at rest."""
    plan, deviations_m = bench.plan, np.empty((2, TARGETS, REPEATS))
    passes = (0, plan.low_m, range(TARGETS)), (1, plan.high_m, range(TARGETS)[::-1])
    done = restless = 0
    for repeat in range(REPEATS):
        for direction, turn_m, numbers in passes:
            bench.go(turn_m)
            bench.come_to_rest()
            for number in numbers:
                bench.session.progress("visiting the targets", done / deviations_m.size)
                bench.go(float(targets_m[number]))
                restless += bench.come_to_rest().timed_out
                rows = bench.watched(plan.pause_s + sensor.lag_s, plan.reading_s)
                seen_m = sensor.read(rows)[1].mean()
                deviations_m[direction, number, repeat], done = seen_m - targets_m[number], done + 1
            _check_follows(sensor, targets_m, deviations_m[direction, :, repeat])
    return deviations_m, restless


def _check_follows(sensor: Gauge, targets_m: Floats, deviations_m: Floats) -> None:
    """A sensor that has frozen, or lost its beam, is off by about the way between two targets."""
    if not (np.abs(np.diff(deviations_m)) <= np.diff(targets_m) / 2 + sensor.count_m).all():
        raise SensorError(f"{sensor.name} did not follow the slider from one target to the next")
