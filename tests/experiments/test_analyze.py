"""`settle analyze` on each kind of run, and on several records at once."""

import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import controller
from controller.experiments.campaign import campaign
from controller.experiments.load_step import load_step
from controller.support import chunks
from tests.traces.samples import SETTLING_S, rows, written

SLOW = {"loop.rate": 4000}
ENDINGS = ["csv", "mat", "parquet"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, config = tmp_path_factory.mktemp("runs"), controller.load_config(None, SLOW)
    common = {"clock": "virtual", "plot": False}
    limited = controller.load_config(config, {"limits.output": 0.5})
    return {
        "step": controller.step(config, out=folder / "step", **common),
        "campaign": campaign(limited, sizes=[1e-5, 0.015], repeats=1, out=folder / "c", **common),
        "load-step": load_step(config, out=folder / "load", **common),
    }


def altered(run, rows=None, **entries):
    shutil.copytree(run.folder, "copy")
    Path("copy/run.json").write_text(json.dumps(run.info | entries))
    if rows is not None:
        np.save("copy/samples.npy", run.samples[:rows])
    return "copy"


def test_a_step_gives_what_the_run_stored_and_another_band_gives_theory(cli, runs):
    run = runs["step"]
    assert cli("analyze", run.folder, "--json").json["settling_time_s"] == run.settling_time_s
    found = cli("analyze", run.folder, "--criterion", 2, "--json").json
    assert found["settling_time_s"] == pytest.approx(7.5166 / 60, rel=0.01)


def test_a_campaign_is_headed_by_its_slowest_step(cli, runs):
    stored = runs["campaign"].info["campaign"]
    found = cli("analyze", runs["campaign"].folder, "--json").json
    assert found["by_size"] == stored["by_size"]
    assert found["settling_time_s"] == stored["all"]["settling_time_s"]["max"] > 0.2
    assert controller.analyze(runs["campaign"], step=1).settling_time_s < 0.11


def test_a_tuning_is_headed_by_its_last_step(cli, runs):
    assert cli("analyze", altered(runs["campaign"], kind="tune"), "--json").json["step"] == 4


def test_a_load_step_gives_its_recovery(cli, runs):
    done, stored = cli("analyze", runs["load-step"].folder, "--json"), runs["load-step"].info
    assert done.code == 0
    for name in ("peak_deviation_m", "recovery_time_s", "release"):
        assert done.json[name] == stored["load_step"][name]


def test_a_run_that_only_holds_gives_its_error(cli, runs):
    run = runs["load-step"]
    done = cli("analyze", altered(run, kind="identify"), "--json")
    assert (done.code, done.json["settling_time_s"]) == (0, None)
    rms_m = np.sqrt(np.mean((run.position_m - run.reference_m)[run.samples["phase"] == 1] ** 2))
    assert done.json["holding"]["rms_error_m"] == pytest.approx(rms_m)


@pytest.mark.parametrize("kind", ["step", "campaign", "load-step"])
@pytest.mark.parametrize("rows", [0, 1, 300])
def test_a_killed_run_is_called_interrupted_and_is_not_passed(cli, runs, kind, rows):
    done = cli("analyze", altered(runs[kind], rows, stop_reason="interrupted", metrics=None))
    assert done.code == 1
    assert "interrupted" in done.out


@pytest.mark.parametrize(
    ("damage", "note"),
    [
        (lambda data: data, None),
        (lambda data: data[:-1000], "cut short"),
        (lambda data: data[:-4096] + bytes(4096), "cut short"),
        (lambda data: data[:8192] + bytes(4096) + data[12288:], "damaged at row"),
    ],
)
def test_a_damaged_run_says_so(cli, runs, damage, note):
    path = Path(altered(runs["step"]), "samples.npy")
    path.write_bytes(damage(path.read_bytes()))
    for words in (["analyze", "copy"], ["export", "copy", "-o", "copy.csv"]):
        notes = cli(*words, "--json").json["notes"]
        assert [note in told for told in notes] == ([True] if note else [])
    if note == "cut short":
        assert controller.analyze("copy").settling_time_s == runs["step"].settling_time_s


def test_a_live_run_and_its_export_give_the_steps_that_were_seen(cli):
    faults = [{"kind": "encoder_jump", "at": "2.5 s"}]
    config = controller.load_config(None, {**SLOW, "sim": {"load": 5e-4, "faults": faults}})
    with controller.LiveAxis(config, clock="virtual") as axis:
        axis.enable()
        seen_s = [axis.step().settling_time_s]
        axis.stop()
        axis.wait(0.3)  # The load carries it off, and the reference follows.
        axis.retune(criterion=2)
        axis.enable()
        seen_s.append(axis.step().settling_time_s)
        with pytest.raises(controller.TripError):
            axis.wait(5)
        axis.reset()
        axis.save("live")
    for record in ("live", *(controller.export("live", f"live.{ending}") for ending in ENDINGS)):
        done = cli("analyze", record, "--json")
        assert [step["settling_time_s"] for step in done.json["steps"]] == seen_s
        assert done.code == 1
        assert "encoder_jump" in done.json["notes"][0]


def test_memory_does_not_grow_with_the_run(runs, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 100)
    tracemalloc.start()
    try:
        assert controller.analyze(runs["campaign"]).settling_time_s > 0.2
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < runs["campaign"].samples.nbytes / 8


def test_runs_and_traces_share_one_table_and_one_plot(cli, runs):
    records = runs["step"].folder, written("t,y\n" + rows("{t},{y}"), r"_$\frac$.csv")
    found = cli("analyze", *records, "--json", "--plot", "both.svg").json["results"]
    times_s = [runs["step"].settling_time_s, SETTLING_S]
    assert [result["settling_time_s"] for result in found] == pytest.approx(times_s, rel=1e-3)
    assert "frac" in Path("both.svg").read_text()
    lines = cli("analyze", *records, runs["load-step"].folder).out.splitlines()
    assert [line.split()[0] for line in lines[1:3]] == [str(record) for record in records]
    assert "peak deviation" in lines[4]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--plot", "mine.png"], "already exists"),
        (["--plot", "plot.docx"], ".png"),
        (["--period", "1ms"], "is for traces"),
        (["--step", "0"], "no step 0"),
        (["--criterion", "0"], "out of range"),
        (["--window", "0"], "out of range"),
        (["--window", "1um", "--criterion", "2"], "both given"),
        (["--start", "2s", "--end", "1s"], "not after"),
    ],
)
def test_refusals(cli, runs, words, cause):
    Path("mine.png").write_text("mine")
    done = cli("analyze", runs["step"].folder, *words)
    assert (done.code, Path("mine.png").read_text()) == (2, "mine")
    assert cause in done.err


@pytest.mark.parametrize("band", [{"design": {"criterion_percent": 2.0}}, {"window_m": 2e-7}])
def test_a_run_keeps_its_band_through_an_export(runs, band):
    folder = altered(runs["step"], **band)
    for record in (folder, *(controller.export(folder, f"a.{ending}") for ending in ENDINGS)):
        assert controller.analyze(record).settling_time_s == pytest.approx(7.5166 / 60, rel=0.01)
        assert controller.analyze(record, criterion=5) == runs["step"].metrics


def test_only_the_controlling_phase_of_an_export_has_steps(runs):
    run = runs["step"]
    rows = run.samples.copy()
    rows["phase"][:20], rows["reference_m"][:10], rows["position_m"][:10] = 7, 0.02, 0.02
    exported = controller.export(controller.Run(run.info, rows), "run.mat")
    assert controller.analyze(exported) == run.metrics


def test_the_holding_error_leaves_out_other_phases(cli, runs):
    folder, rows = altered(runs["load-step"], kind="hold"), runs["load-step"].samples.copy()
    rows["phase"][:20], rows["position_m"][:20] = 7, 0.02
    np.save("copy/samples.npy", rows)
    peak_m = np.abs(rows["position_m"] - rows["reference_m"])[20:].max()
    assert cli("analyze", folder, "--json").json["holding"]["peak_error_m"] == peak_m


def test_a_step_ends_where_a_retune_began(runs):
    run = runs["step"]
    early_s = run.metrics.step_time_s + 0.05
    folder = altered(run, kind="live", retunes=[{"time_s": early_s}])
    for record in (folder, *(controller.export(folder, f"live.{ending}") for ending in ENDINGS)):
        assert controller.analyze(record).settling_time_s is None


def test_a_run_takes_a_window_a_start_and_an_end(cli, runs):
    found = cli("analyze", runs["step"].folder, "--window", "200nm", "--json").json
    assert found["settling_time_s"] == pytest.approx(7.5166 / 60, rel=0.01)
    assert cli("analyze", runs["step"].folder, "--window", "1mm").code == 1
    second, third = (controller.analyze(runs["campaign"], step=step) for step in (2, 3))
    span = {"start": second.step_time_s, "end": third.step_time_s - 1e-6}
    assert controller.analyze(runs["campaign"], step=-1, **span) == second
