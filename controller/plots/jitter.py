"""One run's timing, or several overlaid: a histogram, and the course over time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controller.metrics.timing import Histogram
from controller.metrics.timing_record import TimingRecord
from controller.plots.figures import BLUE, GREEN, GREY, ORANGE, RED, new_figure, plain, save_figure
from hal.units import format_quantity

NAMES = {"late_ns": "lateness", "period_jitter_ns": "period jitter", "io_ns": "read to write"}
_COLOURS = (BLUE, ORANGE, GREEN, "#7b4fb0", "#8c564b", "#d6549c", "#17a2b8", "#9a9a1f")
# Whole nanoseconds, so that no bar is narrower than the clock can tell.
_EDGES_NS = np.unique(np.rint(np.geomspace(1, 10**9.4, 95)))


def plot_timing(
    records: Mapping[str, TimingRecord], delay_margin_s: float | None, path: Path
) -> None:
    """Several records go by their labels, and show only lateness. A lone one's is its load."""
    figure, (bars, course, losses) = new_figure([3, 2.2, 1.3], (8, 8.5), share_x=False)
    alone = len(records) == 1
    longest_s = max(record.summary()["duration_s"] for record in records.values())
    unit_s, unit = (3600, "h") if longest_s > 7200 else (60, "min") if longest_s > 300 else (1, "s")
    for index, (label, record) in enumerate(records.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        _draw_course(course, losses, record, unit_s, colour)
        if alone:
            for (name, histogram), own in zip(record.histograms.items(), _COLOURS, strict=False):
                _draw_histogram(bars, histogram, NAMES[name], own)
            figure.suptitle(_headline(record, label), fontsize=11)
        else:
            _draw_histogram(bars, record.meter.late, plain(label), colour)
            figure.suptitle("Wake-up lateness", fontsize=11)

    periods_ns = {float(record.period_ns) for record in records.values()}
    marks = [("period", periods_ns.pop(), GREY)] if len(periods_ns) == 1 else []
    marks += [("delay margin", delay_margin_s * 1e9, RED)] if delay_margin_s else []
    for name, value_ns, colour in marks:
        bars.axvline(value_ns, color=colour, linestyle="--", linewidth=0.9, label=name)
        course.axhline(value_ns, color=colour, linestyle="--", linewidth=0.9)
    bars.set(xscale="log", yscale="log", ylabel="share of cycles")
    bars.legend(fontsize=8, loc="upper right", framealpha=0.9)
    course.set(yscale="log", ylabel="worst lateness")
    losses.set(xlabel=f"time ({unit})", ylabel="slots missed", ylim=(0, None))
    for axis in (course, losses):
        axis.set_xlim(0, longest_s / unit_s)
    for scale in (bars.xaxis, course.yaxis):
        scale.set_major_formatter(lambda value_ns, _: format_quantity(value_ns * 1e-9, "s"))
        scale.set_minor_formatter("")
    save_figure(figure, path)


def _draw_histogram(axis: Any, histogram: Histogram, label: str, colour: str) -> None:
    starts_ns = np.maximum(histogram.edges_ns()[:-1], 1)
    counts, _ = np.histogram(starts_ns, _EDGES_NS, weights=histogram.counts)
    used = np.flatnonzero(counts)
    if len(used):
        shares = counts[used[0] : used[-1] + 1] / counts.sum()
        edges_ns = _EDGES_NS[used[0] : used[-1] + 2]
        axis.stairs(shares, edges_ns, color=colour, label=label, linewidth=1.2)
        axis.stairs(shares, edges_ns, color=colour, alpha=0.12, fill=True)


def _draw_course(course: Any, losses: Any, record: TimingRecord, unit_s: int, colour: str) -> None:
    timeline = record.timeline
    ran = np.flatnonzero(timeline.worst_ns >= 0)
    times = (ran + 0.5) * (timeline.bucket_slots * 1e-9 * record.period_ns / unit_s)
    course.plot(times, np.maximum(timeline.worst_ns[ran], 1), ".", color=colour, markersize=2.5)
    losses.plot(times, np.cumsum(timeline.missed[ran]), color=colour, drawstyle="steps-post")


def _headline(record: TimingRecord, load: str) -> str:
    timing = record.summary()
    p50, p99, worst = (
        format_quantity(timing["late_ns"][name] * 1e-9, "s", 3) for name in ("p50", "p99", "max")
    )
    return (
        f"{timing['cycles']:,} cycles at {format_quantity(timing['rate_hz'], 'Hz')}"
        f"{f', under load ({load})' if load else ''}\n"
        f"late by {p50} (p50), {p99} (p99), {worst} at worst; "
        f"{timing['missed_percent']:.3g} % of slots missed"
    )
