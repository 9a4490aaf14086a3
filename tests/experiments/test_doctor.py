import math
from unittest import mock

import numpy as np
import pytest

import controller
from controller.experiments.doctor.position import Eye
from controller.kernel.rows import ROW
from tests.watched import DIARY


def by_check(result):
    return {finding["check"]: finding for finding in result.json["findings"]}


def test_this_pc_gets_one_finding_for_each_check_and_a_fix_for_each_flaw(cli):
    result = cli("doctor", "--json")
    findings = by_check(result)
    assert (result.code, result.json["link"]) == (0, {})
    assert len(findings) == len(result.json["findings"])
    assert {"preemption", "isolation", "rt_throttling", "governor", "idle_states"} < set(findings)
    assert {"clock_source", "virtualisation", "memlock", "priority", "devices"} < set(findings)
    flaws = [finding for finding in findings.values() if finding["status"] != "ok"]
    assert all(finding["fix"] for finding in flaws)
    assert cli("doctor").out.count("Fix: ") == len(flaws)


def test_a_bad_config_is_an_error_and_not_a_finding(cli):
    result = cli("doctor", "--set", "loop.rate=3kg", "--json")
    assert result.code == 2
    assert "loop.rate" in result.json["error"]


@pytest.mark.realtime
def test_the_links_delay_goes_into_the_margins_and_nothing_is_enabled(cli, real_rig):
    result = cli("doctor", real_rig, "--set", "coil.delay=2ms", "--json")
    link, findings = result.json["link"], by_check(result)
    assert (result.code, findings["rig"]["status"]) == (0, "ok")
    assert DIARY.read_text().split() == ["open", "close"]
    assert link["position_m"] == pytest.approx(2e-3)
    assert link["update_rate_hz"] == pytest.approx(10e3)
    assert link["io_s"] > 0
    assert link["delay_s"] == pytest.approx(2e-3, rel=0.05)
    assert findings["delay"]["fix"] == "shorten the latency timer"
    # A delay takes its own length off the delay margin, and ω times that off the phase margin.
    ideal = controller.design_loop(real_rig).margins
    assert link["delay_margin_s"] == pytest.approx(ideal.delay_margin_s - link["delay_s"], rel=0.01)
    lost_deg = math.degrees(math.tau * ideal.crossover_hz * link["delay_s"])
    assert link["phase_margin_deg"] == pytest.approx(ideal.phase_margin_deg - lost_deg, abs=0.2)


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("change", "found", "fix", "measured"),
    [
        ("coil.delay=16ms", "over this link", "latency timer", True),
        ("sim.position=22mm", "outside limits.travel", "centre", True),
        ("coil.plugged_in=false", "does not answer", "plug it in", False),
    ],
)
def test_a_refusal_comes_with_its_remedy(cli, real_rig, change, found, fix, measured):
    result = cli("doctor", real_rig, "--set", change, "--json")
    findings = by_check(result)
    assert (result.code, findings["rig"]["status"]) == (2, "fail")
    assert found in findings["rig"]["found"]
    assert fix in findings["rig"]["fix"]
    assert fix in result.err
    assert "preemption" in findings
    assert ("delay" in findings) == ("delay_s" in result.json["link"]) == measured
    assert "enable" not in DIARY.read_text()


@pytest.mark.realtime
def test_the_position_and_the_switches_are_shown_and_can_be_watched(cli):
    switches = "{negative: {at: -20 mm}, home: {at: 3.15 mm}}"
    rig = ["sim.position=3mm", f"sim.switches={switches}", "sim.index={at: 9 mm}", "loop.rate=2kHz"]
    words = [word for key in rig for word in ("--set", key)]
    shown = " ".join(cli("doctor", *words).out.split())
    assert "position 3 mm, varying by 0 m rms; negative switch free; home switch PRESSED" in shown
    assert "index not passed" in shown

    coasting = (
        "--set",
        "sim.free=true",
        "--set",
        "sim.velocity=0.2mm/s",
        "--set",
        "encoder.noise=1um",
    )
    result = cli("doctor", *words, *coasting, "--watch", "--duration", "1 s", "--json")
    positions_mm = [float(line.split()[0]) for line in result.err.splitlines() if "rms" in line]
    assert (result.code, len(positions_mm)) == (0, 4)
    assert positions_mm == sorted(positions_mm)
    assert result.json["position_m"] > 3.19e-3
    assert result.json["marks"] == {"negative": False, "home": False, "index": False}


def test_noise_is_told_apart_from_a_steady_motion():
    rows = np.zeros(4000, ROW)
    rows["time_s"] = 100 + np.arange(4000) * 25e-6
    rows["position_m"] = 5e-3 * rows["time_s"] + np.random.default_rng(1).normal(0, 2e-9, 4000)
    eye = Eye(mock.MagicMock(position_m=0.0, rig=mock.Mock(marks=0)))
    eye.add(rows)
    assert eye.look().noise_m == pytest.approx(2e-9, rel=0.03)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--duration", "1 s"], "only for --watch"),
        (["--watch", "--input", "0"], "only for --loopback"),
        (["--watch", "--duration", "3 kg"], "duration = '3 kg'"),
        (["--loopback"], "coil.driver = sim has no analog input"),
    ],
)
def test_flags_that_do_not_fit_are_refused(cli, words, message):
    result = cli("doctor", *words)
    assert (result.code, message in result.err) == (2, True)
