"""A followed path: the way, the error of the first and the best trial, and how that fell."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controller.kernel.rows import Rows
from controller.metrics.response import Floats
from controller.plots.curves import Curve, setting, thinned
from controller.plots.figures import BLUE, GREY, new_figure, plain, save_figure, scale_for
from controller.runs.run import Run
from hal.units import format_quantity


def plot_following(run: Run, path: Path) -> None:
    result = run.info["follow"]
    trials, has_learned = result["trials"], len(result["trials"]) > 1
    ratios = [1, 1.4, 1, 1][: 3 + has_learned]
    figure, (way, error, output, *more) = new_figure(
        ratios, (8, 2 * len(ratios) + 1), share_x=False
    )
    per_s, time_unit = scale_for(result["duration_s"], "s")

    def draw(axis: Any, name: str, unit: str, *curves: tuple[Curve, dict[str, Any]]) -> None:
        scale, unit = scale_for(max(np.abs(values).max() for (_, values), _ in curves), unit)
        for (time_s, values), style in curves:
            axis.plot(time_s * per_s, values * scale, **{"color": BLUE, "lw": 0.9} | style)
        axis.set_ylabel(f"{name} ({unit})")
        axis.margins(x=0)

    def errors(trial: Mapping[str, float]) -> Curve:
        return _curve(run, trial, lambda rows: rows["position_m"] - rows["reference_m"])

    draw(way, "position", "m", (_curve(run, result, lambda rows: rows["position_m"]), {"lw": 1.6}))
    first = [(errors(trials[0]), {"color": GREY, "label": "first trial"})] * has_learned
    draw(error, "from the path", "m", *first, (errors(result), {"label": "best trial"}))
    draw(output, "output", "V", (_curve(run, result, lambda rows: rows["output_v"]), {"lw": 0.6}))
    output.set_xlabel(f"time along the path ({time_unit})", labelpad=1)
    for falling in more:
        error.legend(
            loc="lower right", bbox_to_anchor=(1, 0.93), ncols=2, frameon=False, fontsize=9
        )
        rms_nm = [max(1e9 * trial["rms_error_m"], 1e-3) for trial in trials]
        falling.semilogy(rms_nm, "o-", color=BLUE, ms=4)
        falling.set(xlabel="updates", ylabel="rms error (nm)")
        falling.xaxis.get_major_locator().set_params(integer=True)
    rms, peak = (format_quantity(result[f"{key}_error_m"], "m", 3) for key in ("rms", "peak"))
    ripple = result["speed_ripple_percent"]
    title = f"Following {plain(result['path'][-70:])}\n{setting(run)}: {rms} rms, {peak} peak"
    title += "" if ripple is None else f", {ripple:.2g} % ripple"
    way.set_title(title, loc="left", fontsize=11, y=1.0)
    figure.align_ylabels()
    save_figure(figure, path)


def _curve(run: Run, trial: Mapping[str, float], values: Callable[[Rows], Floats]) -> Curve:
    times_s = run.samples["time_s"]
    rows = bisect_left(times_s, trial["from_s"]), bisect_right(times_s, trial["to_s"])
    time_s, curve = thinned(run.samples, values, *rows)
    return time_s - trial["from_s"], curve
