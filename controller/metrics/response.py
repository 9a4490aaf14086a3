"""Step-response metrics, taken chunk by chunk so that a record of any length fits in memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hal.units import format_quantity

Floats = NDArray[np.float64]

# To count as settled, the record must go on inside the band for this share of the settling time.
# Any less, and a ringing response that was cut while it crossed the band would pass.
DWELL_SHARE = 0.2
_FINAL_SHARE = 0.05
_RISE_LEVELS = (0.1, 0.9)


@dataclass(frozen=True)
class StepMetrics:
    """Times count from the step. The band and the overshoot are percentages of the step."""

    settling_time_s: float | None
    not_settled_reason: str | None
    overshoot_percent: float
    rise_time_s: float | None
    peak_time_s: float | None
    final_error_m: float
    peak_output_v: float | None
    step_time_s: float
    baseline_m: float
    target_m: float
    criterion_percent: float
    window_m: float | None = None  # the band, where it replaced the percentage
    filter_s: float | None = None  # the length of the centred average that was judged


def band_m(metrics: StepMetrics) -> float:
    """Half the width of the band by which the step was judged."""
    return abs(metrics.target_m - metrics.baseline_m) * metrics.criterion_percent / 100


def band_text(metrics: StepMetrics, unit: str = "m") -> str:
    """The band as it was asked for: `±5 %`, or `±20 nm`."""
    if metrics.window_m is None:
        return f"±{metrics.criterion_percent:g} %"
    return f"±{level_text(metrics.window_m, unit)}"


def filter_text(metrics: StepMetrics) -> str:
    """What follows a verdict or a band, wherever one is shown. Empty without a filter."""
    return f", averaged over {format_quantity(metrics.filter_s, 's')}" if metrics.filter_s else ""


def level_text(value: float, unit: str, digits: int = 4) -> str:
    """A trace's own unit, such as counts, takes no prefix."""
    if unit in ("m", "V"):
        return format_quantity(round(value, 12), unit, digits)
    return f"{value + 0.0:.{digits}g} {unit}".strip()


def is_under_a_count(half_width_m: float, count_m: float) -> bool:
    """In such a band there is one count at most, and rounding alone decides who is in it."""
    return half_width_m < count_m * (1 - 1e-6)


@dataclass
class StepMeter:
    """Give `add` the samples from the step to `end_time_s`, in order, then ask for `result`.

    `window_m` is a band of ± that much in place of the percentage, which is then derived from it.
    A band under `count_m`, the encoder's resolution, gives no time: `band_flag` would widen it.
    """

    step_time_s: float
    end_time_s: float
    baseline_m: float
    target_m: float
    criterion_percent: float
    dwell_share: float = DWELL_SHARE
    window_m: float | None = None
    count_m: float = 0.0
    band_flag: str = "--window"

    def __post_init__(self) -> None:
        if self.window_m is not None:
            self.criterion_percent = 100 * self.window_m / abs(self.target_m - self.baseline_m)
        self._previous: tuple[float, float] | None = None
        self._entered_s: float | None = self.step_time_s
        self._rise_s: dict[float, float] = {}
        self._peak = (-np.inf, self.step_time_s)
        self._peak_output_v: float | None = None
        self._final_sum, self._final_count = 0.0, 0

    def add(self, time_s: Floats, position_m: Floats, output_v: Floats | None = None) -> None:
        if not len(time_s):
            return
        progress = (position_m - self.baseline_m) / (self.target_m - self.baseline_m)
        self._track_band(time_s, progress)
        for level in _RISE_LEVELS:
            if level not in self._rise_s and (reached := progress >= level).any():
                self._rise_s[level] = self._crossing(time_s, progress, int(reached.argmax()), level)
        top = int(progress.argmax())
        if progress[top] > self._peak[0]:
            self._peak = float(progress[top]), float(time_s[top])
        if output_v is not None:
            self._peak_output_v = max(self._peak_output_v or 0.0, float(np.abs(output_v).max()))
        final_from_s = self.end_time_s - _FINAL_SHARE * (self.end_time_s - self.step_time_s)
        if time_s[-1] >= final_from_s:
            final = progress[time_s >= final_from_s]
            self._final_sum += float(final.sum())
            self._final_count += len(final)
        self._previous = float(time_s[-1]), float(progress[-1])

    def result(self) -> StepMetrics:
        settling_s, reason = self._settling()
        overshoot = max(self._peak[0] - 1, 0.0)
        low, high = (self._rise_s.get(level) for level in _RISE_LEVELS)
        final = self._final_sum / self._final_count if self._final_count else 0.0
        return StepMetrics(
            settling_time_s=settling_s,
            not_settled_reason=reason,
            overshoot_percent=100 * overshoot,
            rise_time_s=None if low is None or high is None else high - low,
            peak_time_s=self._peak[1] - self.step_time_s if overshoot else None,
            final_error_m=(1 - final) * (self.target_m - self.baseline_m),
            peak_output_v=self._peak_output_v,
            step_time_s=self.step_time_s,
            baseline_m=self.baseline_m,
            target_m=self.target_m,
            criterion_percent=self.criterion_percent,
            window_m=self.window_m,
        )

    def _settling(self) -> tuple[float | None, str | None]:
        band = f"{self.criterion_percent:g} % band" if self.window_m is None else "window"
        if self.window_m is not None and self.criterion_percent >= 100:
            return None, "the window is as wide as the step, so a still slider would pass"
        half_width_m = abs(self.target_m - self.baseline_m) * self.criterion_percent / 100
        if is_under_a_count(half_width_m, self.count_m):
            return None, (
                f"the {band} of ±{format_quantity(half_width_m, 'm', 3)} is under one count of "
                f"{format_quantity(self.count_m, 'm')}; widen it with {self.band_flag}"
            )
        if self._entered_s is None or self._previous is None:
            return None, f"the record ends outside the {band}"
        settling_s = self._entered_s - self.step_time_s
        if self._previous[0] - self._entered_s < self.dwell_share * settling_s:
            return None, f"the record ends too soon after entering the {band} to tell"
        return settling_s, None

    def _track_band(self, time_s: Floats, progress: Floats) -> None:
        band = self.criterion_percent / 100
        inside = np.abs(progress - 1) <= band
        if not inside[-1]:
            self._entered_s = None
            return
        entry = 0 if inside.all() else len(inside) - int(inside[::-1].argmin())
        if entry or self._entered_s is None:
            before = progress[entry - 1] if entry else (self._previous or (0.0, 0.0))[1]
            edge = 1 + band if before > 1 else 1 - band
            self._entered_s = self._crossing(time_s, progress, entry, edge)

    def _crossing(self, time_s: Floats, progress: Floats, index: int, level: float) -> float:
        """When the line from the sample before `index` to that sample passes `level`."""
        before = (time_s[index - 1], progress[index - 1]) if index else self._previous
        if before is None or not np.isfinite(before[1]):
            return float(time_s[index])
        share = (level - before[1]) / (progress[index] - before[1])
        return float(before[0] + share * (time_s[index] - before[0]))


def measure_step(
    time_s: Floats,
    position_m: Floats,
    output_v: Floats | None = None,
    *,
    step_time_s: float,
    baseline_m: float,
    target_m: float,
    criterion_percent: float,
    dwell_share: float = DWELL_SHARE,
    window_m: float | None = None,
) -> StepMetrics:
    """The metrics of arrays in memory. Samples before the step are ignored."""
    first = int(np.searchsorted(time_s, step_time_s))
    end_s = float(time_s[-1])
    meter = StepMeter(
        step_time_s, end_s, baseline_m, target_m, criterion_percent, dwell_share, window_m
    )
    meter.add(time_s[first:], position_m[first:], None if output_v is None else output_v[first:])
    return meter.result()
