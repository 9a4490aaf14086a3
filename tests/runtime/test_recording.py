import errno
import json
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from controller import InputError, TripError, load_config, load_run, step
from controller.kernel.codes import STEP_OR_RAMP
from controller.kernel.rows import ROW
from controller.runs.samples import SampleFile
from controller.runtime import program
from controller.runtime.session import Session
from tests.support import truth


@pytest.fixture
def _disk_fills_up(monkeypatch):
    write = os.pwrite

    def limited(descriptor, data, offset):
        if offset >= 1_000_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(descriptor, data[: 1_000_000 - offset], offset)

    monkeypatch.setattr(os, "pwrite", limited)


@pytest.mark.usefixtures("_disk_fills_up")
def test_a_full_disk_stops_the_run_safely_and_keeps_what_was_written():
    with pytest.raises(TripError, match="No space left") as trip:
        step(load_config(None, {"limits.speed": 0.002}), size=0.015, clock="virtual", out="run")
    run, kept = trip.value.run, np.load("run/samples.npy")
    assert run.stop_reason == "rows_lost"
    assert len(kept) + run.info["rows_lost"] == run.info["timing"]["cycles"] < 40_000
    assert np.diff(kept["time_s"]) == pytest.approx(25e-6)
    assert abs(truth(run)["velocity_m_s"]) < 5e-6


@pytest.mark.usefixtures("_disk_fills_up")
def test_a_run_can_be_told_to_go_on_without_its_record():
    config = load_config(None, {"safety.on_lost_rows": "continue"})
    with pytest.warns(UserWarning, match="No space left"):
        run = step(config, duration=2, clock="virtual")
    assert run.stop_reason == "completed"
    assert run.info["rows_lost"] > 60_000


@pytest.mark.parametrize(("policy", "ending"), [("stop", "rows_lost"), ("continue", "completed")])
def test_a_reader_that_takes_nothing_never_blocks_the_loop(policy, ending):
    with Session(load_config(None, {"safety.on_lost_rows": policy}), "virtual") as session:
        session.confirm("", True)
        session.begin()
        session.send(
            [
                program.move(1e-3, STEP_OR_RAMP, relative=True),
                program.wait(1),
                program.verify(switch_off=True),
            ]
        )
        while not session.ended:
            session._loop.advance()
        outcome = session.finish()
    assert outcome.stop_reason == ending
    assert outcome.rows_lost == outcome.timing["cycles"] - len(session.block.ring)


def test_the_file_is_whole_after_every_write():
    file, rows = SampleFile(Path("samples.npy")), np.zeros(1000, ROW)
    rows["time_s"] = np.arange(1000)
    for end in (0, 10, 1000):
        file.add(rows[len(np.load("samples.npy")) : end])
        assert np.array_equal(np.load("samples.npy"), rows[:end])
    file.close()


def test_a_file_cut_by_a_power_failure_gives_what_it_has():
    rows = len(step(clock="virtual", out="run", plot=False).samples)
    os.truncate("run/samples.npy", Path("run/samples.npy").stat().st_size - 100)
    assert len(load_run("run").samples) == rows - 2


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("run.json", "{", "not valid JSON"),
        ("run.json", json.dumps({"format": 99}), "upgrade settle"),
        ("run.json", "[]", "format"),
        ("samples.npy", "time,position", "not the samples"),
    ],
)
def test_a_damaged_run_gets_a_clear_error(name, content, complaint):
    step(clock="virtual", out="run", plot=False)
    Path("run", name).unlink()
    Path("run", name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{complaint}|{complaint}"):
        load_run("run")


def test_recording_judging_and_plotting_take_bounded_memory():
    def peak_bytes(duration_s):
        tracemalloc.start()
        step(clock="virtual", duration=duration_s)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    step(clock="virtual")
    assert peak_bytes(40) < peak_bytes(2) + 3e6  # The longer run's rows take 90 MB.
