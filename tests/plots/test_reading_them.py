"""Plots that cannot be misread."""

import warnings
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from controller.metrics.spread import StepLimits
from controller.plots import fonts
from controller.plots.figures import save_figure
from controller.plots.sweep import plot_sweep
from controller.support.errors import Notice

NAME = "測定"


def test_a_failed_case_has_its_series_colour_and_a_place_of_its_own(monkeypatch):
    figures = []
    monkeypatch.setattr("controller.plots.sweep.save_figure", lambda f, _: figures.append(f))
    keys = {name: {"unit": "", "random": False} for name in ("law", "delay")}
    failing = {("ipd", 3.0), ("smc", 2.0), ("smc", 3.0)}
    cases = [
        {"law": law, "delay": delay, "passed": good, "outcome": "settled" if good else "tripped"}
        | dict.fromkeys(("settling_time_s", "overshoot_percent"), 0.1 if good else None)
        for law in ("ipd", "smc")
        for delay in (1.0, 2.0, 3.0)
        for good in [(law, delay) not in failing]
    ]
    plot_sweep(keys, cases, StepLimits(), 1e-5, Path())
    figures[0].draw_without_rendering()
    top = figures[0].axes[0]
    series = (line for line in top.lines if line.get_marker() == "o")
    laws = {line.get_color(): line.get_label().removeprefix("law = ") for line in series}
    crosses = {
        (laws[line.get_color()], x): tuple(line.get_transform().transform((x, y)))
        for line in top.lines
        if line.get_marker() == "x"
        for x, y in line.get_xydata()
    }
    assert set(crosses) == failing
    assert len(set(crosses.values())) == len(failing)
    assert all(figures[0].bbox.contains(*point) for point in crosses.values())
    assert "3 of 6 cases settled" in figures[0].get_suptitle()


def legend_after_saving():
    figure = Figure(figsize=(2, 1))
    axis = figure.subplots()
    axis.plot([0, 1], label=f"{NAME} 10 µm")
    legend = axis.legend()
    save_figure(figure, Path("plot.png"))
    return legend.get_texts()[0].get_text()


def test_a_japanese_name_is_drawn_in_a_font_that_has_it():
    if all(fonts._lacking(path, set(NAME)) for path in fonts._installed_fonts().values()):
        pytest.skip("no Japanese font is installed")
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each box that it draws.
        assert legend_after_saving() == f"{NAME} 10 µm"


def test_without_such_a_font_it_is_spelt_out_with_one_plain_note(monkeypatch):
    monkeypatch.setattr(fonts, "_installed_fonts", dict)
    with pytest.warns(Notice, match="no installed font") as told:
        assert legend_after_saving() == "<6E2C><5B9A> 10 µm"
    assert len(told) == 1
