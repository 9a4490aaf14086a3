import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy.special import gammainccinv

import controller
from controller.experiments.campaign import campaign
from sim.drivers import SimCoil
from tests.support import truth, under_the_law

THEORY_S = gammainccinv(3, 0.05) / 60
QUICK = ["campaign", "--clock", "virtual", "--set", "loop.rate=4kHz", "--repeats", 2, "--no-plot"]


def virtual(overrides=None, **arguments):
    config = controller.load_config(None, overrides)
    return campaign(config, **{"clock": "virtual", "save": False, "repeats": 2} | arguments)


def test_each_size_goes_both_ways_settles_as_theory_says_and_comes_home():
    run = virtual({"sim.position": "3 mm", "sim.load": 0.1}, sizes=["2 mm", "-10 um"])
    result = run.info["campaign"]
    assert [step["size_m"] for step in result["steps"]] == [2e-3, -2e-3, -1e-5, 1e-5] * 2
    assert [group["size_m"] for group in result["by_size"]] == [1e-5, -1e-5, 2e-3, -2e-3]
    for step in result["steps"]:
        assert step["settling_time_s"] == pytest.approx(THEORY_S, rel=3e-3)
    assert result["passed"]
    assert under_the_law(run)["position_m"][-1] == pytest.approx(3e-3, abs=2e-7)
    assert not truth(run)["enabled"]


def test_mean_and_spread_are_those_of_the_steps():
    result = virtual({"encoder.noise": "20 nm", "loop.rate": 4000}, repeats=40).info["campaign"]
    times_s = [step["settling_time_s"] for step in result["steps"][::2]]
    expected = [np.mean(times_s), np.std(times_s, ddof=1), min(times_s), max(times_s)]
    assert list(result["by_size"][0]["settling_time_s"].values()) == pytest.approx(expected)
    assert expected[1] > 1e-4
    assert result["all"]["count"] == 80


@pytest.mark.parametrize(
    ("words", "code", "miss"),
    [
        (["--max-settling-time", "110ms", "--max-overshoot", "0.5"], 0, ""),
        (["--max-settling-time", "100ms"], 1, "is above 100 ms"),
        (["--set", "controller.spec.overshoot=3", "--max-overshoot", "2%"], 1, "is above 2 %"),
        (["--set", "encoder.noise=1um"], 1, "not settled"),
    ],
)
def test_limits_set_the_exit_code(cli, words, code, miss):
    done = cli(*QUICK, *words)
    assert done.code == code
    assert miss in done.out
    assert ("FAILED" in done.out) == bool(code)


def test_one_bad_step_fails_it_though_the_mean_is_good(cli):
    knock = "sim.load_steps=[{at: 0.8 s, force: 0.1 N}]"
    done = cli(*QUICK, "--set", knock, "--max-settling-time", "0.2", "--json")
    assert done.json["all"]["settling_time_s"]["mean"] < 0.2
    assert [bool(step["missed"]) for step in done.json["steps"]] == [False, True, False, False]
    assert done.code == 1


def test_a_trip_keeps_the_steps_before_it_and_draws_them(cli):
    fault = "sim.faults=[{kind: encoder_error, at: 1.1 s}]"
    done = cli(*QUICK[:-1], "--set", fault, "--json")
    assert (done.code, done.json["passed"], done.json["stop_reason"]) == (3, False, "encoder_error")
    assert (done.json["all"]["count"], done.json["all"]["settled"]) == (3, 2)
    stored = json.loads(Path(done.json["run"], "run.json").read_text())
    assert stored["campaign"]["steps"] == done.json["steps"]
    assert Path(done.json["plot"]).read_bytes().startswith(b"\x89PNG")


def test_a_signal_brakes_and_switches_off():
    def interrupt(stage, _share):
        if stage == "running":
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(controller.Interrupted) as stop:
        virtual(progress=interrupt)
    assert not truth(stop.value.run)["enabled"]
    assert abs(truth(stop.value.run)["velocity_m_s"]) < 1e-5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--size", "1mm", "--size", "-30mm"], "outside limits.travel"),
        (["--size", "0"], "less than one count"),
        (["--size", "1kg"], "a unit of mass"),
        (["--repeats", "0"], "repeats = 0"),
        (["--repeats", "5001"], "from 1 to 5000"),
        (["--max-overshoot", "-1"], "negative"),
        (["--duration", "100h"], "MB free"),
    ],
)
def test_refusals_come_before_enabling(cli, monkeypatch, words, cause):
    monkeypatch.setattr(SimCoil, "enable", lambda _: pytest.fail("enabled"))
    done = cli(*QUICK, *words)
    assert (done.code, list(Path().iterdir())) == (2, [])
    assert cause in done.err


@pytest.mark.parametrize("command", ["campaign", "load-step"])
def test_a_real_rig_is_enabled_only_when_confirmed(cli, monkeypatch, command):
    monkeypatch.setattr("hal.rig.Rig.simulated", False)
    words = command, "--clock", "virtual", "--set", "loop.rate=4kHz", "--no-plot"
    done = cli(*words)
    assert (done.code, list(Path().iterdir())) == (2, [])
    assert "About to enable" in done.err
    assert cli(*words, "--yes").code == 0


def test_a_short_watch_judges_the_last_step_like_the_others():
    run = campaign(sizes=50e-6, repeats=1, duration=0.05, clock="virtual", save=False)
    times_s = [step["settling_time_s"] for step in run.info["campaign"]["steps"]]
    assert times_s == pytest.approx([gammainccinv(3, 0.05) / 60] * 2, rel=5e-3)
