import re
from pathlib import Path

import pytest

import controller


def test_the_plot_reads_the_samples_without_keeping_them_mapped():
    run = controller.step(clock="virtual", duration=10, out="run")
    name = re.escape(str((run.folder / "samples.npy").resolve()))
    resident_kb = re.search(rf"{name}\n.*?Rss: +(\d+)", Path("/proc/self/smaps").read_text(), re.S)
    assert (run.folder / "plot.png").exists()
    assert 1024 * int(resident_kb[1]) < run.samples.nbytes / 2


def test_the_standstill_check_is_not_drawn_as_part_of_a_good_step(monkeypatch):
    """It lets a tilted slider slide by 0.1 mm, which would read as a step that did not hold."""
    figures = []
    monkeypatch.setattr("controller.plots.step.save_figure", lambda f, _: figures.append(f))
    controller.step(controller.load_config(None, {"sim.tilt": 1e-3}), clock="virtual", out="run")
    (measured,) = (line for line in figures[0].axes[0].lines if line.get_label() == "measured")
    assert measured.get_ydata()[-1] == pytest.approx(10, rel=0.01)
