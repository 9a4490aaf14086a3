"""`settle plant` as a bench for a controller that is not ours."""

import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from controller import load_config, load_run, serve_plant, step
from tests.hal.hostmot2.theory import compared
from tests.sim.hil.benches import LIMITS, THEORY_S
from tests.support import ROOT, SETTLE

BENCH = ROOT / "docs/examples/bench"


def served(words, controller):
    """Serve in lockstep until `controller(place)` has ended. Return the plant's record."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*SETTLE, "plant", *words, "--lockstep", "--out", "run", "--json"]
    with subprocess.Popen(command, **pipes) as plant:
        try:
            place = next(line for line in plant.stderr if "serving on" in line).split()[-1]
            controller(place)
            plant.send_signal(signal.SIGINT)
            return json.loads(plant.communicate(timeout=120)[0])
        finally:
            plant.kill()


def test_the_manuals_controller_is_recorded_drawn_and_judged(cli):
    record = served(
        [BENCH / "plant.yaml", "--port", "pty"],
        lambda port: subprocess.run([sys.executable, BENCH / "pd.py", port], check=True),
    )
    run = load_run(record["run"])
    assert (run.stop_reason, record["enabled"]) == ("signal", False)
    assert Path("run/plot.png").stat().st_size
    assert np.abs(run.samples["count"] * 0.5e-6 - run.position_m).max() <= 0.25e-6
    measured, theory, worst = compared(run, 1e-3, period_s=0.002, age_s=0.002)
    assert measured == pytest.approx(theory, rel=0.05)
    assert worst < 0.02

    judged = cli("analyze", "run", "--target", "1 mm", "--plot", "judged.png", "--json")
    assert judged.code == 0
    assert judged.json["settling_time_s"] == pytest.approx(measured["settling_time_s"], rel=0.03)
    assert cli("analyze", "run", "--target", "2 mm").code == 1
    assert cli("export", "run", "-o", "run.csv").code == 0
    assert "count" in Path("run.csv").read_text()


def test_the_card_records_the_very_voltages_that_settle_gave(cli):
    runs = []

    def drive(address):
        card = {"driver": "hostmot2", "address": address}
        blocks = {"encoder": card | {"resolution": "50 nm"}, "coil": card, "limits": LIMITS}
        config = load_config(None, {"loop.rate": "5 kHz", **blocks})
        runs.append(step(config, size="1 mm", clock="virtual", duration=0.4, save=False))

    resolution = "--set", "encoder.resolution=50 nm"
    served([*resolution, "--link", "hostmot2", "--listen", "127.0.0.1:0", "--no-plot"], drive)
    recorded = load_run("run")
    given_v = recorded.output_v[recorded.samples["phase"] == 1]
    assert np.array_equal(np.trim_zeros(given_v), np.trim_zeros(runs[0].output_v))
    assert cli("analyze", "run", "--json").json["settling_time_s"] == pytest.approx(THEORY_S, 0.05)


def test_it_listens_only_where_it_is_told_to(cli):
    places = []

    def ready(place):
        port = int(place.partition(":")[2])
        with socket.socket(type=socket.SOCK_DGRAM) as other:
            other.bind(("127.0.0.2", port))  # which would fail if it listened everywhere
        places.append(place)

    serve_plant(link="hostmot2", listen="127.0.0.1:0", duration=0.01, out="run", ready=ready)
    assert places[0].startswith("127.0.0.1:")
    result = cli("analyze", "run")
    assert (result.code, "was not enabled" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("plant", "needs `port`"),
        ("plant --link hostmot2", "needs `listen`"),
        ("plant --link hostmot2 --listen 0.0.0.0", "not the address of one port"),
        ("plant --link hostmot2 --listen 127.0.0.1 --port pty", "has no `port`"),
        ("plant --link hostmot2 --listen 127.0.0.1 --baud 9600", "has no `baud`"),
        ("plant --port pty --duplicate 1", "use the hostmot2 link"),
        ("hil --link hostmot2-pci --drop 1", "has no `drop`"),
    ],
)
def test_what_does_not_fit_the_link_is_refused(cli, words, complaint):
    result = cli(*words.split())
    assert (result.code, complaint in result.err) == (2, True)


def test_an_address_in_use_is_refused(cli):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        listen = "{}:{}".format(*other.getsockname())
        result = cli("plant", "--link", "hostmot2", "--listen", listen, "--out", "run")
    assert (result.code, "already in use" in result.err, Path("run").exists()) == (2, True, False)
