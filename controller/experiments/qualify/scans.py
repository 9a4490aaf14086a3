"""At constant speed: the speed's ripple, and the cyclic error."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from controller.axis.axis import Axis
from controller.axis.following import Following, gentleness
from controller.experiments.qualify.bench import Bench
from controller.experiments.qualify.findings import (
    CYCLIC,
    Measured,
    Part,
    duration,
    length,
    text_of,
)
from controller.experiments.qualify.plan import GOLDEN, Plan
from controller.kernel.rows import Rows
from controller.metrics.cyclic import cyclic_error, tones_of, without_trend
from controller.metrics.response import Floats
from controller.metrics.rest import LEAST_SAMPLES
from controller.metrics.uncertainty import rms_uncertainty
from controller.paths.path import scan
from controller.plots import qualify as plots
from controller.plots.curves import Curve
from controller.runs.run import Run

_SETTLING_PAUSES = 2  # after speeding up, which are not judged
_CYCLIC_WAY_M = 300e-6  # at least, so that five periods of a tape scale of 40 µm are judged
_CYCLIC_SAMPLE_M = 10e-9  # eight to the 79 nm of a double-pass interferometer's second harmonic


def measure_ripple(bench: Bench) -> Part:
    """Scan the range up and down. This also shows which way the second sensor counts."""
    plan, scans, curves, doubts = bench.plan, [], [], []
    bench.go(plan.low_m, plan.speed_m_s)
    for to_m in (plan.high_m, plan.low_m):
        found, rows = _scan(bench, to_m, plan.speed_m_s, "scanning the travel")
        bench.align_sensor(rows)
        over_s, speed_m_s, sensed_percent = found["ripple_over_s"], found["steady"][2], None
        at_m, percent = _speed_errors(rows, rows["position_m"], over_s, speed_m_s)
        curves.append(plots.thin(at_m, percent))
        doubts.append(rms_uncertainty(percent))
        if bench.sensor and bench.sensor.update_s < over_s:
            errors_percent = _speed_errors(*bench.sensor.fresh(rows), over_s, speed_m_s)[1]
            sensed_percent = math.sqrt(np.mean(errors_percent**2))
        kept = ("speed_ripple_percent", "ripple_over_s", "rms_error_m", "peak_error_m")
        scans.append({key: found[key] for key in kept})
        scans[-1] |= {"speed_m_s": speed_m_s, "sensor_ripple_percent": sensed_percent}
    worst = int(np.argmax([each["speed_ripple_percent"] for each in scans]))
    # Each speed is a difference of two positions, and each of those is rounded to a count.
    rounding_percent = 100 * bench.encoder.count_m / math.sqrt(6) / (over_s * plan.speed_m_s)
    ripple = Measured(
        scans[worst]["speed_ripple_percent"],
        f"The slider scans {length(plan.span_m)} at {text_of(plan.speed_m_s, 'm/s')}, up and down. "
        f"The speed is taken over each {duration(over_s)} from the encoder, whose own errors count "
        "as motion. This is the rms of its error in the worse direction, as a share of the speed.",
        math.hypot(doubts[worst], rounding_percent),
        rounding_percent,
    )
    table = [["speed", "ripple", "by the second sensor", "following error, rms", "peak"]] + [
        [
            text_of(each["speed_m_s"], "m/s"),
            text_of(each["speed_ripple_percent"], "%"),
            "none" if (sensed := each["sensor_ripple_percent"]) is None else text_of(sensed, "%"),
            length(each["rms_error_m"]),
            length(each["peak_error_m"]),
        ]
        for each in scans
    ]
    draw = partial(plots.ripple, curves)
    return Part("Constant speed", {"speed_ripple_percent": ripple}, {"scans": scans}, table, draw)


def measure_cyclic_error(bench: Bench) -> Part:
    plan, title = bench.plan, "Cyclic error"
    if not (sensor := bench.sensor):
        return Part(title, dict.fromkeys(CYCLIC, bench.no_sensor))
    way_m = max(_CYCLIC_SAMPLE_M * plan.cyclic_s / sensor.update_s, _CYCLIC_WAY_M)
    way_m = min(way_m, plan.span_m / 2)
    quick_m_s, tones = min(way_m / plan.cyclic_s, plan.speed_m_s), []
    bench.go(plan.middle_m - way_m / 2)
    # In this ratio, no two low harmonics of a vibration take the same period.
    for way, speed_m_s in ((1, quick_m_s), (-1, quick_m_s / GOLDEN)):
        to_m = plan.middle_m + way * way_m / 2
        rows = _scan(bench, to_m, speed_m_s, "looking for a cyclic error")[1]
        rows, sensed_m = sensor.fresh(rows)
        if len(rows) >= LEAST_SAMPLES:
            difference_m = without_trend(rows["time_s"], rows["position_m"] - sensed_m)
            tones.append(tones_of(rows["time_s"], difference_m, speed_m_s))
    if len(tones) < 2 or not (tones[0] and tones[1]):
        return Part(title, dict.fromkeys(CYCLIC, f"{sensor.name} is too slow or too coarse for it"))
    periods = "from {} to {}".format(*map(length, tones[0].periods_m))
    count_m = max(sensor.count_m, bench.encoder.count_m)
    if not (found := cyclic_error(tones[0], tones[1], count_m)):
        why = f"none above the noise and {length(count_m / 2)} has a period {periods}"
        return Part(title, dict.fromkeys(CYCLIC, why))
    method = (
        f"The slider scans {length(way_m)} at two speeds. This is the amplitude of the largest "
        f"sine in the encoder less {sensor.name} that has the same period at both, {periods}. It "
        "may be the error of either."
    )
    figures = {
        "cyclic_error_m": Measured(found.amplitude_m, method, found.amplitude_uncertainty_m),
        "cyclic_period_m": Measured(
            found.period_m, "The period of that sine.", found.period_uncertainty_m
        ),
    }
    curve = plots.folded(rows["reference_m"], difference_m, found.period_m)
    return Part(title, figures, draw=partial(plots.cyclic, curve))


def _speed_errors(rows: Rows, position_m: Floats, over_s: float, speed_m_s: float) -> Curve:
    """Where, and in percent."""
    time_s, asked_m = rows["time_s"], rows["reference_m"]
    at_s = np.arange(time_s[0], time_s[-1], over_s)
    gained_m = np.diff(np.interp(at_s, time_s, position_m - asked_m))
    return np.interp(at_s[1:], time_s, asked_m), 100 * gained_m / (over_s * speed_m_s)


def following_of(axis: Axis, plan: Plan, from_m: float, to_m: float, speed_m_s: float) -> Following:
    """Raises RefusedError if the rig cannot make this scan."""
    gentle = min(gentleness(axis, place_m) for place_m in (from_m, to_m))
    path = scan(to_m - from_m, speed_m_s, *gentle)
    if steady := path.steady:
        settled_s = steady.from_s + _SETTLING_PAUSES * plan.pause_s
        path = replace(path, steady=steady._replace(from_s=settled_s))
    return Following.of(axis, path, from_m, 0)


def _scan(bench: Bench, to_m: float, speed_m_s: float, stage: str) -> tuple[dict[str, Any], Rows]:
    """What `follow` says of the scan, and the rows of its steady part."""
    following = following_of(bench.axis, bench.plan, bench.session.now.target_m, to_m, speed_m_s)
    with bench.excerpt(following.planned_s) as excerpt, bench.called(stage):
        following.perform()
    following.describe(described := Run({"notes": []}))
    found = described.info["follow"]
    return found, excerpt.between(*(found["from_s"] + at_s for at_s in found["steady"][:2]))
