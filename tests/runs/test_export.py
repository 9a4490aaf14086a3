"""Exports, read back by other people's readers."""

import csv
import json
import os
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import scipy.io

import controller
from controller.kernel.rows import ROW
from controller.runs import mat
from controller.runs.export import export
from controller.runs.run import Run
from controller.support import chunks

TERMS = ("criterion_percent", "resolution_m", "judged", "kind_step", "stop_reason_completed")
ADDED = {"csv": TERMS, "mat": TERMS, "parquet": ()}
ENDINGS = list(ADDED)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("export") / "run"
    return controller.step(clock="virtual", duration=0.42, out=out, plot=False)


def read_back(name):
    if name.endswith("csv"):
        with Path(name).open(newline="") as file:
            return {
                column[0]: np.array(column[1:], float)
                for column in zip(*csv.reader(file), strict=True)
            }
    if name.endswith("mat"):
        variables = scipy.io.loadmat(name)
        return {key: value[:, 0] for key, value in variables.items() if key[0] != "_"}
    return {key: column.to_numpy() for key, column in pd.read_parquet(name).items()}


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_value_survives_under_its_own_name(cli, run, ending):
    stored = np.load(run.folder / "samples.npy")
    assert len(stored) > chunks.CHUNK_ROWS
    done = cli("export", run.folder, "-o", f"out.{ending}", "--json")
    assert (done.code, done.json["rows"]) == (0, len(stored))
    found = read_back(f"out.{ending}")
    assert tuple(found) == stored.dtype.names + ADDED[ending]
    for name in stored.dtype.names:
        np.testing.assert_array_equal(found[name], stored[name])


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_run_without_rows_still_gives_its_columns(run, ending):
    export(Run(run.info), f"out.{ending}")
    assert {name: len(v) for name, v in read_back(f"out.{ending}").items()} == dict.fromkeys(
        ROW.names + ADDED[ending], 0
    )


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_run_is_exported_with_whatever_columns_it_has(run, ending):
    rows = np.zeros(
        3, [("time_s", "f8"), ("reference_m", "f8"), ("state", "i1"), ("laser_m", "f8")]
    )
    rows["state"], rows["laser_m"] = [0, 4, 7], [1e-9, 2e-9, 3e-9]
    found = read_back(export(Run(run.info, rows), f"out.{ending}").name)
    assert (found["state"].tolist(), found["laser_m"].tolist()) == ([0, 4, 7], [1e-9, 2e-9, 3e-9])


def test_a_csv_file_is_numbers_under_one_header_line(run):
    table = np.loadtxt(export(run, "out.csv"), delimiter=",", skiprows=1)
    assert table[-1, -len(TERMS) :].tolist() == [5, 1e-9, 0, 1, 1]


def test_parquet_carries_the_runs_description(run):
    stored = pq.read_schema(export(run, "out.parquet")).metadata[b"settle.run"]
    assert json.loads(stored) == json.loads((run.folder / "run.json").read_text())


def test_an_exported_run_is_judged_as_the_run_was(run):
    found = controller.analyze(export(run, "out.csv"))
    for name in ("settling_time_s", "overshoot_percent", "rise_time_s", "peak_output_v"):
        assert getattr(found, name) == pytest.approx(getattr(run.metrics, name), abs=1e-9)


@pytest.mark.parametrize("ending", ENDINGS)
def test_memory_does_not_grow_with_the_run(run, ending, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 100)
    export(Run(run.info), f"warm.{ending}")
    tracemalloc.start()
    try:
        export(run, f"out.{ending}")
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < run.samples.nbytes / 3


def test_a_file_is_replaced_only_on_request(cli, run):
    Path("out.mat").write_text("mine")
    done = cli("export", run.folder, "-o", "out.mat")
    assert (done.code, Path("out.mat").read_text()) == (2, "mine")
    assert cli("export", run.folder, "-o", "out.mat", "--overwrite").code == 0
    assert "time_s" in read_back("out.mat")


def test_a_signal_leaves_the_old_file_and_no_draft(run):
    Path("out.mat").write_text("mine")
    with pytest.raises(controller.Interrupted):
        export(
            run, "out.mat", overwrite=True, progress=lambda *_: os.kill(os.getpid(), signal.SIGTERM)
        )
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("out.mat", "mine")]


def test_the_draft_of_a_killed_export_is_cleared_away_and_that_of_a_live_one_is_not(run):
    kill = "lambda *_: os.kill(os.getpid(), 9)"
    script = (
        f"import os, controller; controller.export({str(run.folder)!r}, 'a.csv', progress={kill})"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    (orphan,) = Path().iterdir()
    assert orphan.stat().st_size > 0
    Path(".settle-notes").write_text("mine")
    export(run, "a.csv", progress=lambda *_: export(run, "b.mat", overwrite=True))
    assert sorted(path.name for path in Path().iterdir()) == [".settle-notes", "a.csv", "b.mat"]
    assert len(read_back("a.csv")["time_s"]) == len(run.samples)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.xlsx", ".parquet"),
        ("absent/a.csv", "no folder"),
        ("a.mat", "limit"),
        ("a.parquet", "[data]"),
    ],
)
def test_refusals_leave_nothing_behind(cli, run, monkeypatch, name, cause):
    monkeypatch.setattr(mat, "MOST_ROWS", 100)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    done = cli("export", run.folder, "-o", name)
    assert (done.code, list(Path().iterdir())) == (2, [])
    assert cause in done.err


def test_a_frame_is_a_copy_with_the_runs_description(run):
    frame = run.to_pandas()
    pd.testing.assert_frame_equal(frame, pd.DataFrame(np.load(run.folder / "samples.npy")))
    assert frame.attrs["gains"] == run.info["gains"]
    frame.loc[0, "position_m"] = 7.0
    assert run.position_m[0] == 0
