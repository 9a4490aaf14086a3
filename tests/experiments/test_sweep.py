import csv
import gc
import json
import multiprocessing
import os
import signal
import tracemalloc
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import controller
from controller.experiments.sweep.case import METRICS
from controller.experiments.sweep.plan import plan_cases
from controller.experiments.sweep.pool import map_on_cores
from controller.experiments.sweep.sweep import sweep
from tests.support import virtual_step

SLOW = controller.load_config(None, {"loop.rate": 4000})
PAPER_GAINS = {"kp": 3952.70, "ki": 79054.1, "kd": 65.8784}
QUICK = ["sweep", "--set", "loop.rate=4kHz", "--workers", 1, "--no-plot"]


def swept(config=SLOW, **arguments):
    return sweep(config, **{"save": False, "workers": 1} | arguments)


def theory_s(law, mass_ratio):
    terms = (
        [180, 10800, 216000] if law == "ipd" else 2e4 * 8.88 / 3.25 * np.array([1 / 90, 1, 22.5])
    )
    system = control.tf(terms[-1], [mass_ratio, *terms])
    time_s = np.arange(0, 0.25, 1e-4)
    return control.step_info(system, time_s, SettlingTimeThreshold=0.05)["SettlingTime"]


def test_the_sliding_mode_is_the_more_robust_as_theory_says():
    grid = {"controller.law": "ipd,smc", "sim.mass": "0.5x..2x:3:log"}
    times_s = [case["settling_time_s"] for case in swept(None, grid=grid, size=50e-6).cases]
    expected_s = [theory_s(law, ratio) for law in ("ipd", "smc") for ratio in (0.5, 1, 2)]
    assert times_s == pytest.approx(expected_s, rel=6e-3)
    assert np.ptp(times_s[:3]) > 30 * np.ptp(times_s[3:])


@pytest.mark.parametrize(
    "arguments", [{}, {"size": "-15 mm"}, {"size": "3 mm", "raw": True}, {"duration": 0.08}]
)
def test_a_case_is_what_settle_step_gives(arguments):
    values = {"encoder.noise": 5e-9, "sim.load": 0.1, "limits.output": 0.5, "loop.rate": 10e3}
    (case,) = swept(grid={key: [value] for key, value in values.items()}, **arguments).cases
    metrics = virtual_step(values, **arguments).metrics
    assert [case[name] for name in METRICS] == pytest.approx(
        [getattr(metrics, name) for name in METRICS], abs=1e-3 * bool(arguments.get("duration"))
    )


def test_the_result_depends_on_the_seed_and_not_on_the_workers():
    noisy = controller.load_config(SLOW, {"encoder.noise": "10 nm"})
    drawn = {"tolerances": {"sim.mass": "30%", "sim.seed": "0..1000"}, "samples": 12}
    alone = swept(noisy, **drawn).cases
    assert swept(noisy, **drawn, workers=3).cases == alone
    assert swept(noisy, **drawn, seed=1).cases != alone
    assert len({case["settling_time_s"] for case in alone}) == 12
    assert not multiprocessing.active_children()


def test_a_tripped_or_refused_case_is_a_row(cli):
    axes = "--vary", "sim.amplifier_gain=1x,-1x", "--vary", "plant.delay=0,50ms,2s"
    done = cli(*QUICK[:-1], *axes, "--json")
    outcomes = [case["outcome"] for case in done.json["cases"]]
    assert outcomes == ["settled", "refused", "refused", "tripped", "refused", "refused"]
    assert "unstable" in done.json["cases"][1]["reason"]
    assert done.json["cases"][2]["reason"].startswith("plant.delay = 2.0 is out of range")
    assert Path(done.json["plot"]).read_bytes().startswith(b"\x89PNG")
    assert done.code == 0
    assert cli(*QUICK, *axes, "--max-overshoot", 1).code == 1


@pytest.mark.parametrize(
    ("stated", "key", "values", "changes"),
    [
        ({}, "sim.mass", "3,4", "plant"),
        ({}, "plant.mass", "3,4", "both"),
        ({"sim.mass": 3}, "plant.mass", "3,4", "design"),
        ({"controller.gains": PAPER_GAINS}, "plant.mass", "3,4", "plant"),
        ({"controller.gains": PAPER_GAINS}, "controller.spec.settling_time", "0.1,0.2", "design"),
        ({"controller.gains": PAPER_GAINS}, "controller.law", "ipd,smc", "design"),
        ({}, "limits.travel", "1mm,2mm", "setup"),
    ],
)
def test_it_says_what_each_key_changes(stated, key, values, changes):
    result = swept(controller.load_config(SLOW, stated), grid={key: values})
    assert result.keys[key]["changes"] == changes
    assert result.passed
    first, second = (case["settling_time_s"] for case in result.cases)
    assert (second == pytest.approx(first, rel=1e-3)) == (changes in ("both", "setup"))


def test_a_key_that_changes_only_one_laws_gains_changes_the_design():
    masses = {"plant.mass": "3,4"}
    assert swept(grid={"controller.law": "smc"} | masses).keys["plant.mass"]["changes"] == "plant"
    both = swept(grid={"controller.law": "smc,ipd"} | masses)
    assert both.keys["plant.mass"]["changes"] == "both"
    assert "vary sim.mass" in both.notes[0]


@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("sim.mass", "500g, 2 kg,2x", [0.5, 2, 6.5]),
        ("sim.mass", np.array([1, 2]), [1, 2]),
        ("sim.load", "-1N..1N:3", [-1, 0, 1]),
        ("sim.delay", "10us..1ms:3:log", [1e-5, 1e-4, 1e-3]),
        ("coil.bits", "12..14:5", [12, 13, 14]),
        ("limits.output", "0.1x,[-1,2]", [1, ["-1", "2"]]),
        ("controller.notch", "null,{frequency: 300}", [None, {"frequency": "300"}]),
        ("sim.resonance.frequency", "1kHz", [1000]),
    ],
)
def test_ways_to_write_a_grid(key, values, expected):
    assert [case[key] for case in plan_cases(SLOW, {key: values}, {}, 1, 0)[1]] == expected


@given(st.integers(0, 2**63 - 1), st.sampled_from(["20%", "±0.65 kg", "2.6kg..3900g", (3.9, 2.6)]))
def test_draws_fill_their_range_and_do_not_depend_on_the_rest(seed, width):
    masses = [case["sim.mass"] for case in plan_cases(SLOW, {}, {"sim.mass": width}, 300, seed)[1]]
    assert 2.6 <= min(masses) < 2.7
    assert 3.8 < max(masses) <= 3.9
    more = {"sim.load": "1 N", "sim.mass": width}
    cases = plan_cases(SLOW, {"controller.law": "ipd,smc"}, more, 5, seed)[1]
    assert [case["sim.mass"] for case in cases] == 2 * masses[:5]


def test_the_table_holds_every_case_and_no_formula(cli):
    axes = "--vary", "controller.law=ipd,=1+1,'@A1'", "--vary", "sim.load=-0.1N"
    assert cli(*QUICK, *axes, "--out", "out").code == 0
    with Path("out/cases.csv").open(encoding="utf-8-sig", newline="") as file:
        table = list(csv.DictReader(file))
    assert [row["controller.law"] for row in table] == ["ipd", "'=1+1", "'@A1"]
    assert table[0]["sim.load"] == "-0.1"
    stored = json.loads(Path("out/sweep.json").read_text())
    assert float(table[0]["settling_time_s"]) == stored["cases"][0]["settling_time_s"]
    assert "already exists" in cli(*QUICK, *axes, "--out", "out").err
    assert "cases.csv" in cli("analyze", "out").err


SHM = [
    "--set",
    "encoder={driver: shm, resolution: 1nm, path: x}",
    "--set",
    "coil={driver: shm, path: x}",
]
REAL = [*SHM, "--set", "limits={output: 1, travel: 1mm, continuous_current: 1}"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "nothing is varied"),
        (["--vary", "sim.mas=1,2"], "did you mean `mass`"),
        (["--vary", "sim.mass=1kg,2mm"], "a unit of length"),
        (["--vary", "sim.mass=1..2"], "LOW..HIGH:COUNT"),
        (["--vary", "sim.load=0..1:3:log"], "reaches zero"),
        (["--vary", "controller.law=pid,lqr"], "there is no law"),
        (["--vary", "sim.mass=1,2", "--tolerance", "sim.mass=1%"], "twice"),
        (["--vary", "sim.mass=1..2:400", "--vary", "sim.load=0..1:400"], "limit of 100,000"),
        (["--vary", "sim.mass=1,2", "--samples", 5], "nothing to draw"),
        (["--tolerance", "sim.delay=10%"], "is zero in the config"),
        (["--tolerance", "controller.law=10%"], "not set"),
        (["--tolerance", "sim.mass=1%", "--workers", 0], "workers = 0"),
        (["--tolerance", "sim.mass=1%", *REAL], "only on the simulator"),
    ],
)
def test_a_mistake_in_the_request_stops_it_at_once(cli, words, cause):
    done = cli(*QUICK, *words)
    assert (done.code, list(Path().iterdir())) == (2, [])
    assert cause in done.err


def test_a_signal_ends_the_workers():
    def interrupt(_stage, share):
        if share and share > 1e-3:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(controller.Interrupted):
        swept(tolerances={"sim.mass": "1%"}, samples=5000, workers=2, progress=interrupt)
    assert not multiprocessing.active_children()


def die_at_five(number):
    return os._exit(1) if number == 5 else number


def test_a_worker_that_dies_is_an_error_and_not_a_hang():
    with pytest.raises(controller.RefusedError, match="worker failed"):
        list(map_on_cores(die_at_five, range(10), 2))


def test_a_case_leaves_only_its_row_behind_even_if_the_collector_never_runs():
    def kept_bytes(samples):
        tracemalloc.start()
        result = sweep(grid={"sim.delay": [0, 0.05]}, samples=samples, **arguments)
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert {case["outcome"] for case in result.cases} == {"settled", "tripped"}
        return kept

    arguments = {"tolerances": {"sim.mass": "5%"}, "workers": 1, "save": False}
    kept_bytes(1)
    gc.disable()
    try:
        assert kept_bytes(10) < 500_000  # A single case's loop takes 2 MB.
    finally:
        gc.enable()
