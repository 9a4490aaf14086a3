"""Every export is judged as its run folder is, and a folder as the run itself was."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import controller
from controller.traces import limits

ENDINGS = ["csv", "mat", "parquet"]
HUM = {"sim.hum": {"amplitude": 0.01, "frequency": 50}}
HOMED = {
    "sim": {"end_stops": [-3e-3, 3e-3], "tilt": -0.01, "hum": HUM["sim.hum"]},
    "limits.travel": 2e-3,
    "homing": {"method": "stop", "position": -3e-3},
}


def fault(kind, at_s):
    return {"sim.faults": [{"kind": kind, "at": at_s}]}


# The experiment, its config, its arguments, and the exit code of its analysis.
CASES = {
    "step": (controller.step, {}, {}, 0),
    "another criterion": (controller.step, {"controller.spec.criterion": 2}, {}, 0),
    "a window": (controller.step, {}, {"window": 1e-7}, 0),
    "a window in the noise": (controller.step, {"encoder.noise": 2e-8}, {"window": 2e-8}, 1),
    "a band under a count": (controller.step, {}, {"size": 5e-9}, 1),
    "a trip after settling": (controller.step, fault("encoder_jump", 0.9), {"duration": 2}, 1),
    "a move": (controller.move, {}, {"by": 1e-3, "window": 1e-7}, 0),
    "a campaign": (controller.campaign, {}, {"sizes": [1e-5, 0.01], "repeats": 1}, 0),
    "a tripped campaign": (controller.campaign, fault("encoder_jump", 1.0), {}, 1),
    "a load step": (controller.load_step, {}, {"band": 5e-8}, 0),
    "a homed hold": (controller.hold, HOMED, {"duration": 1}, 0),
    "a tripped hold": (controller.hold, HUM | fault("encoder_jump", 1.0), {"duration": 2}, 1),
    "homing": (controller.home, HOMED, {}, 0),
}
OF_THE_FILE = {"source", "notes", "late_ns", "start_s", "period_s", "unit", "columns"}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    parent = tmp_path_factory.mktemp("runs")
    for name, (perform, overrides, arguments, _) in CASES.items():
        config = controller.load_config(None, {"loop.rate": 2000, **overrides})
        with suppress(controller.TripError):
            perform(config, clock="virtual", plot=False, out=parent / name, **arguments)
    return parent


def leaves(value, path=""):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {
            name: leaf
            for key, item in items
            if key not in OF_THE_FILE
            for name, leaf in leaves(item, f"{path}.{key}").items()
        }
    return {path: value}


def nearly(values):
    return {
        key: pytest.approx(value, rel=1e-9, abs=0) if isinstance(value, float) else value
        for key, value in values.items()
    }


def assert_alike(exported, stored):
    found, expected = leaves(exported.json), leaves(stored.json)
    assert exported.code == stored.code
    assert {key: found[key] for key in expected} == nearly(expected)
    assert len(exported.json["notes"]) == len(stored.json["notes"])


@pytest.mark.parametrize("case", CASES)
def test_every_export_gives_the_verdict_and_exit_code_of_its_folder(cli, folders, case):
    stored = cli("analyze", folders / case, "--json")
    assert (stored.code, stored.json["passed"]) == (CASES[case][-1], not CASES[case][-1])
    for ending in ENDINGS:
        file = controller.export(folders / case, f"run.{ending}")
        assert_alike(cli("analyze", file, "--json"), stored)


def test_a_trip_fails_a_step_that_settled_however_it_is_analysed(cli, folders):
    folder = folders / "a trip after settling"
    assert controller.analyze(folder).settling_time_s == pytest.approx(0.105, abs=2e-3)
    file = controller.export(folder, "run.csv")
    for words in ([folder], [file, "--target", "10um"], [folders / "step", file]):
        done = cli("analyze", *words)
        assert done.code == 1
        assert "encoder_jump" in done.out


@pytest.mark.parametrize("ending", ENDINGS)
def test_of_a_long_export_only_what_is_judged_counts_towards_the_limit(
    cli, folders, monkeypatch, ending
):
    folder = folders / "a trip after settling"
    most = 9 * (len(controller.load_run(folder).samples) + 1)
    monkeypatch.setattr(limits, "MOST_TEXT_VALUES", most)
    monkeypatch.setattr(limits, "MOST_BINARY_VALUES", most)
    file = controller.export(folder, f"run.{ending}")
    assert_alike(cli("analyze", file, "--json"), cli("analyze", folder, "--json"))


def test_an_export_that_a_spreadsheet_saved_again_keeps_its_verdict(cli, folders):
    text = controller.export(folders / "a window in the noise", "run.csv").read_text()
    text = text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    Path("saved.csv").write_bytes(text.encode("utf-8-sig"))
    done = cli("analyze", "saved.csv", "--json")
    assert (done.code, done.json["window_m"]) == (1, 2e-8)


def test_an_export_without_its_terms_says_what_is_not_known(cli, folders):
    samples = controller.load_run(folders / "a window").samples
    scipy.io.savemat("old.mat", {name: samples[name] for name in samples.dtype.names})
    notes = cli("analyze", "old.mat").err
    assert "whether its run tripped" in notes
    assert "5 % is used" in notes
    with Path("old.mat").open("r+b") as file:
        file.write(
            b"MATLAB 5.0 MAT-file, written by settle: step, 5.0 %, window 1e-07 m".ljust(116)
        )
    assert controller.analyze("old.mat") == controller.analyze(folders / "a window")


@pytest.mark.parametrize("has_start", [True, False], ids=["today's", "an older release's"])
def test_a_hold_gives_its_own_figures_without_homing_and_parking(cli, folders, has_start):
    shutil.copytree(folders / "a homed hold", "hold")
    run = controller.load_run("hold")
    own = dict(run.info["hold"])
    if not has_start:
        del run.info["hold"]["from_s"]
        Path("hold/run.json").write_text(json.dumps(run.info))
    found = cli("analyze", "hold", "--json", "--plot", "hold.svg").json
    assert np.ptp(run.position_m) > 2e-3
    assert leaves({key: found[key] for key in own}) == nearly(leaves(own))
    assert found["holding"]["rms_error_m"] == pytest.approx(
        np.hypot(own["rms_m"], own["offset_m"]), abs=1e-15
    )
    assert "cumulative rms" in Path("hold.svg").read_text()


def test_homing_is_not_counted_as_an_error(cli, folders):
    assert cli("analyze", folders / "homing", "--json").json["holding"]["peak_error_m"] < 1e-6


def test_a_live_runs_export_has_its_steps_and_not_its_moves(cli):
    config = controller.load_config(None, {"loop.rate": 2000})
    with controller.LiveAxis(config, clock="virtual", history="4 s") as axis:
        axis.enable()
        axis.move(by="1 mm")
        seen = axis.step()
        axis.move(by="1 mm")
        axis.save("fresh")
        axis.wait(5)
        axis.save("old")
    for ending in ENDINGS:
        assert cli("export", "fresh", "-o", f"fresh.{ending}", "--json").json["notes"] == []
        (step,) = cli("analyze", f"fresh.{ending}", "--json").json["steps"]
        assert step["settling_time_s"] == seen.settling_time_s == pytest.approx(0.105, abs=2e-3)
    assert "export old/step-1" in cli("export", "old", "-o", "old.csv").err
