"""At rest: the rms, and the drift."""

import math
from dataclasses import asdict
from functools import partial

import numpy as np

from controller.experiments.qualify.bench import Bench
from controller.experiments.qualify.findings import (
    NO_SENSOR,
    Measured,
    Part,
    duration,
    length,
    text_of,
)
from controller.metrics.rest import errors_between, judge_rest
from controller.metrics.staircase import blur_of_m
from controller.metrics.uncertainty import PARTS, block_means, rms_uncertainty, slope_of
from controller.plots import qualify as plots

_LEAD_PAUSES = 30  # Against friction, the last of a move creeps in for this long.


def measure_rest(bench: Bench) -> Part:
    """This also tells the bench what stirs the slider anyway."""
    plan, gauge, count_m, title = bench.plan, bench.gauge, bench.encoder.count_m, "At rest"
    bench.go(bench.home_m)
    rows = bench.watched(_LEAD_PAUSES * plan.pause_s, plan.rest_s, "standing still")
    rate_hz = 1 / float(np.median(np.diff(rows["time_s"])))
    if not (judged := judge_rest(errors_between(rows, -math.inf), rate_hz)):
        return Part(title, dict.fromkeys(("rest_rms_m", "drift_m_s"), "too few cycles ran"))
    (rest, spectrum), error_m = judged, rows["position_m"] - rows["reference_m"]
    seen, seen_m = gauge.read(rows)
    seen_m, readings = seen_m - seen_m.mean(), round(plan.rest_s / plan.reading_s)
    bench.still_m = float(np.abs(error_m).max()) + 2 * count_m
    bench.blur_m = blur_of_m(np.array_split(seen_m, readings))

    rms = Measured(
        rest.rms_m,
        f"The slider is held for {duration(plan.rest_s)} at "
        f"{length(bench.home_m + bench.session.now.shift_m)}. This is the rms of the encoder about "
        f"its mean, up to {text_of(rate_hz / 2, 'Hz')}, so the encoder's noise is in it.",
        math.hypot(rms_uncertainty(error_m - rest.offset_m), count_m / math.sqrt(12)),
        count_m / 2,
    )
    drift_m_s, doubt_m_s = slope_of(block_means(seen["time_s"], PARTS), block_means(seen_m, PARTS))
    hidden_m_s = gauge.count_m / plan.rest_s
    blind = "" if bench.sensor else " The loop steers by it, so its own drift goes unseen."
    drift: Measured | str = Measured(
        drift_m_s,
        f"The slope of a line through {PARTS} means of {gauge.name} over that time.{blind}",
        math.hypot(doubt_m_s, hidden_m_s),
        hidden_m_s,
    )
    if bench.no_sensor != NO_SENSOR:  # It was lost, and a limit on drift was meant for it.
        drift = bench.no_sensor
    sensor_rms_m = float(seen_m.std()) if bench.sensor else None
    tones = (f"{text_of(p.frequency_hz, 'Hz')}: {length(p.rms_m)} rms" for p in rest.peaks)
    table = [
        ["peak to peak", "mean from the target", "rms of the second sensor", "tones"],
        [
            length(rest.peak_to_peak_m),
            length(rest.offset_m),
            "none" if sensor_rms_m is None else length(sensor_rms_m),
            "; ".join(tones) or "none",
        ],
    ]
    smoothed = plots.smooth(seen["time_s"] - rest.from_s, seen_m, readings)
    draw = partial(
        plots.rest,
        plots.thin(rows["time_s"] - rest.from_s, error_m),
        smoothed if bench.sensor else None,
        spectrum,
    )
    details = {"rest": asdict(rest) | {"sensor_rms_m": sensor_rms_m}}
    return Part(title, {"rest_rms_m": rms, "drift_m_s": drift}, details, table, draw)
