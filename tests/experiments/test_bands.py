"""A time holds for the band that is stated, and a band that the encoder cannot show has none."""

from pathlib import Path

import numpy as np
import pytest

import controller
from tests.traces.samples import RESPONSE_SETTLING_S, columns, response

QUICK = ["--clock", "virtual", "--set", "loop.rate=4kHz"]


@pytest.mark.parametrize(
    "words",
    [
        ["step", "--size", "5nm"],
        ["step", "--size", "19um", "--set", "encoder.resolution=1um"],
        ["move", "--by", "15nm"],
        ["campaign", "--size", "5nm", "--repeats", "1"],
    ],
    ids=" ".join,
)
def test_a_band_under_one_count_gets_no_time_and_names_the_window(cli, words):
    done = cli(*words, *QUICK, "--no-plot", "--out", "run", "--json")
    assert (done.code, done.json["notes"]) == (1, [])
    analysed = cli("analyze", "run", "--json")
    assert analysed.code == 1
    for found in (done.json.get("steps", [done.json])[0], analysed.json):
        assert found["settling_time_s"] is None
        assert "under one count" in found["not_settled_reason"]
        assert "--window" in found["not_settled_reason"]


@pytest.mark.parametrize("words", [["--size", "20nm"], ["--size", "5nm", "--window", "2nm"]])
def test_a_band_of_one_count_or_more_gets_its_time(cli, words):
    assert cli("step", *words, "--clock", "virtual", "--no-plot").code == 0


def test_a_sweep_judges_each_case_by_its_own_counts():
    grid = {"encoder.resolution": ["1 nm", "1 um"]}
    fine, coarse = controller.sweep(grid=grid, workers=1, plot=False).cases
    assert (fine["outcome"], coarse["outcome"]) == ("settled", "not_settled")
    assert "under one count" in coarse["reason"]


def test_a_counted_trace_gets_no_time_for_a_band_under_one_count():
    time_s = np.arange(-100, 500) / 1000

    def counted(size):
        return columns(t=time_s, ref=size * (time_s >= 0), y=np.round(size * response(time_s)))

    assert "under one count of 1;" in controller.analyze(counted(6)).not_settled_reason
    assert controller.analyze(counted(6), window=1).settling_time_s is not None
    assert controller.analyze(counted(600)).settling_time_s == pytest.approx(
        RESPONSE_SETTLING_S, abs=1e-3
    )


@pytest.mark.parametrize("words", [["step"], ["campaign", "--size", "10um", "--size", "1mm"]])
def test_a_plot_names_the_band_that_was_used(cli, words):
    cli(*words, "--window", "80nm", *QUICK, "--no-plot", "--out", "run")
    for records in (["run"], ["run", "run"]):
        cli("analyze", *records, "--plot", "run.svg", "--overwrite")
        drawn = Path("run.svg").read_text()
        assert "±80 nm band" in drawn
        assert [word for word in ("% band", "asked") if word in drawn] == []
    cli("analyze", "run", "--criterion", 2, "--plot", "run.svg", "--overwrite")
    drawn = Path("run.svg").read_text()
    assert "±2 % band" in drawn
    assert [word for word in ("asked", ": predicted") if word in drawn] == []


def test_a_campaigns_report_states_its_window_and_no_percentage(cli):
    words = ["campaign", "--size", "10um", "--size", "1mm", "--repeats", 1, "--window", "50nm"]
    printed = cli(*words, *QUICK, "--no-plot").out
    assert "±50 nm" in printed
    assert "to 5 %" not in printed
    found = cli(*words, *QUICK, "--no-plot", "--json").json
    assert (found["window_m"], found["predicted_settling_time_s"]) == (5e-8, None)
