"""How far a change of load pushes the slider, and how soon it is back."""

from dataclasses import dataclass

import numpy as np

from controller.kernel.rows import Rows
from controller.metrics.response import StepMeter, is_under_a_count
from controller.metrics.steps import Step, find_steps
from controller.support.chunks import chunks
from hal.units import format_quantity


@dataclass(frozen=True)
class Recovery:
    """Times count from the change of load. The deviation is signed."""

    peak_deviation_m: float
    peak_time_s: float
    recovery_time_s: float | None
    not_recovered_reason: str | None
    band_m: float
    load_time_s: float


def find_load_changes(samples: Rows) -> list[Step]:
    """The push and the release, as far as the run got. Their levels are in volts."""
    if "injected_v" not in (samples.dtype.names or ()):
        return []
    return [change for _, change in zip(range(2), find_steps(samples, "injected_v"), strict=False)]


def judge_recovery(
    samples: Rows,
    change: Step,
    criterion_percent: float,
    band_m: float | None = None,
    column: str = "position_m",
    *,
    count_m: float = 0.0,
    band_flag: str = "--band",
) -> Recovery:
    """Recovered means inside `band_m` for good; by default, that is the criterion of the peak."""
    peak_m, peak_s = 0.0, change.time_s
    for rows in chunks(samples, change.first_row, change.end_row):
        deviation_m = rows[column] - rows["reference_m"]
        top = int(np.abs(deviation_m).argmax())
        if abs(deviation_m[top]) > abs(peak_m):
            peak_m, peak_s = float(deviation_m[top]), float(rows["time_s"][top])
    band_m = band_m or abs(peak_m) * criterion_percent / 100

    recovery_s: float | None = None
    reason: str | None = "the encoder saw no movement: push harder"
    if peak_m and is_under_a_count(band_m, count_m):
        reason = (
            f"the band of ±{format_quantity(band_m, 'm', 3)} is under one count of "
            f"{format_quantity(count_m, 'm')}; push harder, or widen it with {band_flag}"
        )
    elif peak_m:
        # The way back from the peak is a step to zero.
        meter = StepMeter(change.time_s, change.end_time_s, peak_m, 0.0, 100 * band_m / abs(peak_m))
        for rows in chunks(samples, change.first_row, change.end_row):
            meter.add(rows["time_s"], rows[column] - rows["reference_m"])
        recovery_s = meter.result().settling_time_s
        reason = f"it had not stayed within {format_quantity(band_m, 'm', 3)} when the record ended"
    return Recovery(
        peak_deviation_m=peak_m,
        peak_time_s=peak_s - change.time_s,
        recovery_time_s=recovery_s,
        not_recovered_reason=reason if recovery_s is None else None,
        band_m=band_m,
        load_time_s=change.time_s,
    )
