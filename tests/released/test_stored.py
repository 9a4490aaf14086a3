"""Configs and run folders that a release wrote open whole."""

import json
from pathlib import Path

import numpy as np
import pytest

import controller
from tests.runs.models import misfits

HERE = Path(__file__).parent
READINGS = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("stored*.json"))}
CONFIGS, RUNS = (
    {
        f"{folder}/{name}": one
        for folder, read in READINGS.items()
        for name, one in read[kind].items()
    }
    for kind in ("configs", "verdicts")
)
DRAWN = ("step", "tripped", "interrupted", "campaign", "load-step", "move", "hold", "home", "live")
# A live run that tripped after its captures, and that moved before them. The release called it a
# success, and took the move for its first step. The figure is the release's own, of that capture.
CORRECTED = {"stored-731916e/live": (1, RUNS["stored-731916e/live/step-1"][1])}


def cut_to(released, today):
    """`today` without the keys that were added since."""
    if isinstance(released, dict) and isinstance(today, dict):
        return {key: cut_to(value, today[key]) for key, value in released.items() if key in today}
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        return list(map(cut_to, released, today))
    return today


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_means_what_it_meant(cli, name):
    released = CONFIGS[name]
    today = controller.load_config(HERE / name).model_dump(mode="json")
    assert cut_to(released, today) == released
    assert cli("design", HERE / name).code == 0


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_with_every_key_and_row(name):
    run, info = (
        controller.load_run(HERE / name),
        json.loads((HERE / name / "run.json").read_text()),
    )
    assert type(run.info) is dict
    assert run.info == info
    assert misfits(info) == []
    assert np.array_equal(run.samples, np.load(HERE / name / "samples.npy"))
    assert run.settling_time_s == (info.get("metrics") or {}).get("settling_time_s")
    config = controller.load_config(None, info["config"]).model_dump(mode="json")
    assert cut_to(info["config"], config) == info["config"]


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_judged_as_it_was_and_exported(cli, name):
    code, settling_time_s = CORRECTED.get(name, RUNS[name])
    judged = cli("analyze", HERE / name, "--json")
    assert (judged.code, judged.json["settling_time_s"]) == (code, pytest.approx(settling_time_s))
    rows = len(np.load(HERE / name / "samples.npy"))
    assert len(controller.export(HERE / name, "run.csv").read_text().splitlines()) == 1 + rows


@pytest.mark.parametrize("name", [name for name in RUNS if Path(name).name in DRAWN])
def test_a_run_is_drawn(cli, name):
    cli("analyze", HERE / name, "--plot", "run.svg")
    assert "<svg" in Path("run.svg").read_text()


@pytest.mark.parametrize("folder", READINGS)
def test_a_timing_record_gives_the_figures_that_it_gave(folder):
    (compared,) = controller.compare_timing([HERE / folder / "jitter"], plot=False)["runs"]
    released = controller.load_run(HERE / folder / "jitter").info["timing"]
    for key in ("page_faults", "fresh_samples_hz"):  # No release's comparison has these.
        released.pop(key, None)
    assert cut_to(released, compared["timing"]) == released
