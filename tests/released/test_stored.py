"""Configs and run folders that the release wrote open whole."""

import json
from pathlib import Path

import numpy as np
import pytest

import controller
from tests.runs.models import misfits

HERE = Path(__file__).parent
STORED = HERE / "stored"
SURFACE = json.loads((HERE / "surface.json").read_text())
RUNS = SURFACE["verdicts"]


def cut_to(released, today):
    """`today` without the keys that were added since."""
    if isinstance(released, dict) and isinstance(today, dict):
        return {key: cut_to(value, today[key]) for key, value in released.items() if key in today}
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        return list(map(cut_to, released, today))
    return today


@pytest.mark.parametrize("name", SURFACE["configs"])
def test_a_config_means_what_it_meant(cli, name):
    released = SURFACE["configs"][name]
    today = controller.load_config(STORED / name).model_dump(mode="json")
    assert cut_to(released, today) == released
    assert cli("design", STORED / name).code == 0


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_with_every_key_and_row(name):
    run, info = (
        controller.load_run(STORED / name),
        json.loads((STORED / name / "run.json").read_text()),
    )
    assert type(run.info) is dict
    assert run.info == info
    assert misfits(info) == []
    assert np.array_equal(run.samples, np.load(STORED / name / "samples.npy"))
    assert run.settling_time_s == (info.get("metrics") or {}).get("settling_time_s")
    config = controller.load_config(None, info["config"]).model_dump(mode="json")
    assert cut_to(info["config"], config) == info["config"]


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_judged_as_it_was_and_exported(cli, name):
    code, settling_time_s = RUNS[name]
    judged = cli("analyze", STORED / name, "--json")
    assert (judged.code, judged.json["settling_time_s"]) == (code, pytest.approx(settling_time_s))
    rows = len(np.load(STORED / name / "samples.npy"))
    assert len(controller.export(STORED / name, "run.csv").read_text().splitlines()) == 1 + rows


@pytest.mark.parametrize("name", ["step", "tripped", "interrupted", "campaign", "load-step"])
def test_a_run_is_drawn(cli, name):
    cli("analyze", STORED / name, "--plot", "run.svg")
    assert "<svg" in Path("run.svg").read_text()


def test_a_timing_record_gives_the_figures_that_it_gave():
    (compared,) = controller.compare_timing([STORED / "jitter"], plot=False)["runs"]
    released = controller.load_run(STORED / "jitter").info["timing"]
    assert (
        cut_to(released, compared["timing"] | {"page_faults": released["page_faults"]}) == released
    )
