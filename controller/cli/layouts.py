"""The rows and columns that several commands print alike, as templates for `Report`."""

import math
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from controller.cli.report import Report, Templates, Values, fill

if TYPE_CHECKING:
    from controller.metrics.response import StepMetrics
    from controller.runs.run import Run

Rows = dict[str, Templates]
Columns = list[tuple[str, Templates]]

ASKED = "{asked_settling_time_s} to {criterion_percent:g}"
SETTLING = "{settling_time_s:5}", "not settled"
WINDOW: Rows = {"window": "±{window_m}, by which the times below are judged"}
FILTER: Rows = {"filter": "the position is judged by its centred average over {filter_s}"}
STEP: Rows = {
    "measured": ("{settling_time_s:5}", "not settled: {not_settled_reason}"),
    "overshoot": "{overshoot_percent}",
    "rise time": "{rise_time_s}",
    "final error": "{final_error_m:2}",
    "peak voltage": "{peak_output_v:3}",
}
SPREAD: Columns = [
    ("settled", "{settled}/{count}"),
    ("settling mean", "{settling_time_s.mean:5}"),
    ("std", "{settling_time_s.std:2}"),
    ("min", "{settling_time_s.min:5}"),
    ("max", "{settling_time_s.max:5}"),
    ("overshoot mean", "{overshoot_percent.mean}"),
    ("std", "{overshoot_percent.std}"),
    ("max", "{overshoot_percent.max}"),
]
_RECOVERY: Columns = [
    ("", "{name}"),
    ("peak deviation", "{peak_deviation_m:+}"),
    ("at", "{peak_time_s}"),
    ("recovery", ("{recovery_time_s:5}", "not recovered")),
    ("band", "{band_m:3}"),
]


def step_entries(metrics: "StepMetrics | None") -> dict[str, Any]:
    from controller.metrics.response import StepMetrics

    if metrics is None:
        blank = dict.fromkeys(item.name for item in fields(StepMetrics))
        return blank | {"not_settled_reason": "no step was judged"}
    return asdict(metrics)


def add_sizes(report: Report) -> None:
    groups = [*report.entries["by_size"], report.entries["all"]]
    report.table([("step", ("{size_m:+}", "all")), *SPREAD], groups)


def add_recoveries(report: Report, named: dict[str, Values | None]) -> None:
    report.table(_RECOVERY, [{**found, "name": name} for name, found in named.items() if found])


def add_hold(report: Report) -> None:
    report.row("rms", "{rms_m:3}")
    report.row("peak to peak", "{peak_to_peak_m:3}")
    report.row("mean from target", "{offset_m:2}")
    for number, peak in enumerate(report.entries["peaks"]):
        report.row("" if number else "peaks", "{frequency_hz}: {rms_m:3} rms", **peak)
    if not report.entries["peaks"]:
        report.row("peaks", "none stands out above {lowest_hz:2}; a longer hold looks lower")


def add_verdict(report: Report, run: "Run", without_limits: str) -> None:
    """Only a limit can be passed."""
    verdict = f"{without_limits}; no limit was set"
    if run.stop_reason != "completed":
        verdict = "FAILED: it did not run to its end"
    elif not report.entries["passed"]:
        verdict = "FAILED"
    elif limits := limits_text(run.info["limits"]):
        verdict = f"passed: {limits}"
    report.row("result", verdict)


def limits_text(limits: Values) -> str:
    """Those that are set, from keys such as `max_settling_time_s`."""
    texts = []
    for key in limits:
        _, *words, unit = key.split("_")
        form = "g" if unit == "percent" else "5"
        texts.append(fill(f"{' '.join(words)} within {{{key}:{form}}}", limits))
    return ", ".join(filter(None, texts))


def gain_margins(margins: Values) -> dict[str, str]:
    """The values `up` and `down`, in words."""
    texts = {}
    for way in ("up", "down"):
        factor = margins[f"gain_margin_{way}"]
        texts[way] = f"× {factor:.3g} ({20 * math.log10(factor):.1f} dB)" if factor else "unlimited"
    return texts
