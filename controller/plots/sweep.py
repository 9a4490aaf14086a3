"""A sweep's plot: settling time and overshoot against each key that is worth an axis."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controller.metrics.spread import StepLimits
from controller.plots.campaign import good_word, mark_limits
from controller.plots.curves import COLOURS
from controller.plots.figures import GREY, lighten, plain, save_figure, scale_for
from hal.units import format_quantity

_MOST_PANELS = 4
_LANE_PT = 8
_PREFIXED_UNITS = ("m", "s", "V", "A", "N")

_Keys = Mapping[str, Mapping[str, Any]]
_Cases = Sequence[Mapping[str, Any]]


def value_text(value: Any, unit: str) -> str:
    """A key's value as people write it."""
    if not isinstance(value, float):
        return str(value)
    if unit in (*_PREFIXED_UNITS, "Hz"):
        return format_quantity(value, unit)
    return f"{value:.5g} {unit}".rstrip()


def plot_sweep(keys: _Keys, cases: _Cases, limits: StepLimits, size_m: float, path: Path) -> None:
    from matplotlib.figure import Figure

    across, apart = _arrange(keys, cases)
    series: dict[str, list[Mapping[str, Any]]] = {}
    for case in cases:
        label = ", ".join(
            f"{name} = {value_text(case[name], keys[name]['unit'])}" for name in apart
        )
        series.setdefault(label, []).append(case)
    joined = len(across) == 1 and len(keys) == 1 + len(apart) and not keys[across[0]]["random"]
    per_s, time_unit = scale_for(max(case["settling_time_s"] or 0.0 for case in cases) or 1, "s")

    figure = Figure(figsize=(max(7, 3 * len(across)), 5.2), dpi=130, layout="constrained")
    panels = figure.subplots(2, len(across), sharex="col", sharey="row", squeeze=False)
    failing = [label for label, own in series.items() if any(map(_has_no_time, own))]
    for name, (top, bottom) in zip(across, panels.T, strict=True):
        place = _set_axis(bottom, name, keys[name], [case[name] for case in cases])
        for colour, (label, own) in zip(COLOURS, series.items(), strict=False):
            own = sorted(own, key=lambda case: place[repr(case[name])])
            places = [place[repr(case[name])] for case in own]
            style = {"color": colour, "linestyle": "-" if joined else "", "marker": "o"}
            size = {"markersize": 4 if len(cases) <= 200 else 1.5}
            times_s = np.array([case["settling_time_s"] for case in own], dtype=float)
            peaks = np.array([case["overshoot_percent"] for case in own], dtype=float)
            top.plot(places, times_s * per_s, label=plain(label), **style, **size)
            bottom.plot(places, peaks, **style, **size)
            if label in failing:
                failed = {place[repr(case[name])] for case in own if _has_no_time(case)}
                _mark_failures(top, sorted(failed), colour, lane=failing.index(label))
        mark_limits(top, bottom, limits, per_s)
    for axis in panels.flat:
        lighten(axis)
        axis.ticklabel_format(axis="y", useOffset=False)
    panels[0, 0].set_ylabel(f"settling time ({time_unit})")
    panels[1, 0].set_ylabel("overshoot (%)")
    if failing:
        panels[0, 0].plot([], [], "x", color=GREY, label="not settled, tripped or refused")
    handles, labels = panels[0, 0].get_legend_handles_labels()
    if handles:
        columns = 3 if len(apart) < 2 else 2
        figure.legend(handles, labels, loc="outside lower center", frameon=False, ncols=columns)
    passed = sum(case["passed"] for case in cases)
    count = f"{passed} of {len(cases)} cases {good_word(limits)}"
    title = f"{format_quantity(size_m, 'm')} step, simulated: {count}"
    figure.suptitle(title, x=0.01, horizontalalignment="left", fontsize=11)
    figure.align_ylabels()
    save_figure(figure, path)


def _has_no_time(case: Mapping[str, Any]) -> bool:
    return case["settling_time_s"] is None


def _mark_failures(axis: Any, places: list[float], colour: str, lane: int) -> None:
    """Crosses above the panel, each series in its own colour and lane, so that none is hidden."""
    from matplotlib.transforms import offset_copy

    height_pt = _LANE_PT * (lane + 0.5)
    above = offset_copy(axis.get_xaxis_transform(), axis.figure, y=height_pt, units="points")
    axis.plot(places, [1] * len(places), "x", c=colour, mew=1.5, transform=above, clip_on=False)
    axis.update_datalim([(place, 0) for place in places], updatey=False)
    axis.autoscale_view()


def _arrange(keys: _Keys, cases: _Cases) -> tuple[list[str], list[str]]:
    """The keys that get an axis, and those that are told apart by colour."""
    counts = {name: len({repr(case[name]) for case in cases}) for name in keys}
    across = [name for name, key in keys.items() if key["random"]]
    gridded = sorted(
        (name for name in keys if name not in across),
        key=lambda name: (isinstance(cases[0][name], float), counts[name]),
    )
    if not across:
        across.append(gridded.pop())
    apart, colours = [], 1
    for name in gridded:
        if colours * counts[name] <= len(COLOURS):
            apart.append(name)
            colours *= counts[name]
        else:
            across.append(name)
    return across[:_MOST_PANELS], apart


def _set_axis(axis: Any, name: str, key: Mapping[str, Any], values: list[Any]) -> dict[str, float]:
    """Label the axis, and return where each value lies on it, by its repr."""
    distinct = {repr(value): value for value in values}
    if not all(isinstance(value, int | float) for value in values):
        labels = [plain(value_text(value, key["unit"])[:24]) for value in distinct.values()]
        axis.set_xticks(range(len(labels)), labels)
        axis.set(xlabel=name, xlim=(-0.5, len(labels) - 0.5))
        return {text: float(index) for index, text in enumerate(distinct)}
    numbers = np.unique(np.array(values, dtype=float))
    scale, unit = 1.0, key["unit"]
    if unit in _PREFIXED_UNITS:
        scale, unit = scale_for(float(np.abs(numbers).max()) or 2.0, unit)
    if not key["random"] and numbers[0] > 0 and numbers[-1] > 20 * np.median(numbers) / 3:
        axis.set_xscale("log")
    axis.set_xlabel(f"{name} ({unit})" if unit else name)
    return {text: value * scale for text, value in distinct.items()}
