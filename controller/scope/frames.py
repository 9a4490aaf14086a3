"""What the page draws, thinned so that a spike of one cycle stays visible."""

from dataclasses import asdict
from typing import Any, Final

import numpy as np

from controller.axis.live import LiveAxis
from controller.axis.status import LiveStatus
from controller.kernel.rows import Rows
from controller.plots.envelope import envelope
from controller.runs.run import Run
from controller.scope.channels import BUCKETS, SPEED_SPAN_S, lead_s, ranges, sensor_channel
from controller.systems.law import law_class, law_names, law_title

_STEP_BUCKETS = 300


def buckets(rows: Rows, width_s: float, first: int, rate_hz: float) -> dict[str, Any]:
    """The least and greatest value in each span of `width_s`, from span number `first` on.

    The spans lie on a fixed grid, so the page only asks for new ones, and old ones stand still.
    """
    number = np.floor(rows["time_s"] / width_s).astype(np.int64)
    skipped = int(np.searchsorted(number, first))
    number = number[skipped:]
    starts = np.flatnonzero(np.diff(number, prepend=first - 1))
    slices = ranges(rows, rate_hz, skipped, starts)
    return {"width_s": width_s, "first": first, "number": number[starts].tolist(), **slices}


def frame(axis: LiveAxis, status: LiveStatus, window_s: float, since: int) -> dict[str, Any]:
    rate_hz = axis.config.loop.rate
    width_s = max(window_s / BUCKETS, 1 / rate_hz)
    first = max(int((status.time_s - window_s) // width_s), since, 0)
    rows = axis.latest(since=first * width_s - lead_s(rate_hz))
    return {"status": asdict(status), "trace": buckets(rows, width_s, first, rate_hz)}


def setup(axis: LiveAxis) -> dict[str, Any]:
    """What only a command can change."""
    config, held = axis.config, axis.gains_that_held
    return {
        "simulated": axis.simulated,
        "drivers": [config.encoder.driver, config.coil.driver],
        "limits": config.limits.model_dump() | {"travel": axis.travel},
        "resolution_m": config.encoder.resolution,
        "sensors": [
            {"name": name, "unit": sensor.unit, "resolution": sensor.options.resolution}
            | {"channel": sensor_channel(sensor.column(name))}
            for name, sensor in config.sensors.items()
        ],
        "spec": config.controller.spec.model_dump(),
        "design": axis.design.to_dict(),
        "gains_that_held": held and held.to_dict(),
        "speed_span_s": SPEED_SPAN_S,
        "laws": {name: law_title(name) for name in law_names()},
        "gain_units": dict(law_class(config.controller.law).units),
        "notes": axis.notes,
        "steps": [_step(run) for run in axis.steps if run.metrics],
    }


def _step(run: Run) -> dict[str, Any]:
    keys: Final = ("number", "design", "metrics", "predicted_settling_time_s", "notes")
    entries: dict[str, Any] = {key: run.info[key] for key in keys}
    if metrics := run.metrics:
        time_s, position_m = envelope(run.time_s, run.position_m, len(run.samples) // _STEP_BUCKETS)
        share = (position_m - metrics.baseline_m) / (metrics.target_m - metrics.baseline_m)
        entries |= {"time_s": time_s - metrics.step_time_s, "percent": np.round(100 * share, 4)}
    return entries
