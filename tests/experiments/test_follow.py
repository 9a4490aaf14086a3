"""Following and learning paths."""

import math
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import controller
from controller import InputError, RefusedError
from controller.kernel.states import State
from controller.metrics.steps import find_steps
from controller.runtime.feed import Feed
from tests.as_built import run_on
from tests.axis.rigs import plant, virtual_axis
from tests.support import ROOT, truth

SLIDER = {
    "plant": {"mass": 4.6 * 1.02, "delay": 1e-4},
    "sim.mass": 4.6,
    "limits.output": 2,
    "sim.amplifier_lag": 1e-4,
    "encoder.noise": 2e-9,
    "sim.droop": {"percent": 10, "at": 0.02},
    "sim.resonance": {"frequency": 300, "gain": -0.3},
    "controller.notch": {"frequency": 300},
    "controller.spec.settling_time": 0.02,
}
ROUGH = SLIDER | {
    "sim.friction": {"force": 0.3, "distance": 2e-6},
    "sim.cogging": {"force": 0.2, "period": 8e-3},
}
SINE = {"sine": "1 mm", "frequency": "5 Hz", "duration": 0.6}
QUICK = "--clock=virtual", "--set", "loop.rate=10kHz", "--no-plot"


def follow(overrides=None, template=None, **arguments):
    config = controller.load_config(template and ROOT / f"configs/{template}.yaml", overrides)
    return controller.follow(config, **{"clock": "virtual", "save": False} | arguments)


def rms_nm(run):
    return [1e9 * trial["rms_error_m"] for trial in run.info["follow"]["trials"]]


def on_the_path(run):
    """The rows of the best trial, and their times along the path."""
    result = run.info["follow"]
    rows = run.samples[(run.time_s >= result["from_s"]) & (run.time_s <= result["to_s"])]
    return rows, rows["time_s"] - result["from_s"]


def table(time_s, position_mm):
    lines = (f"{t:.6f},{x:.9f}\n" for t, x in zip(time_s, position_mm, strict=True))
    Path("path.csv").write_text("time (s),position (mm)\n" + "".join(lines))
    return "path.csv"


@pytest.mark.parametrize("law", ["ipd", "smc", "observer"])
@pytest.mark.parametrize("delay_s", [0, 3.1e-4])
def test_every_law_follows_a_sine_on_another_rig_to_the_count(outside_rig, law, delay_s):
    rig = outside_rig(delay_s=delay_s)
    known = {"controller.law": law, "plant.delay": delay_s}
    run = run_on(rig, known, command=controller.follow, **SINE)
    rows, time_s = on_the_path(run)
    wanted_m = 1e-3 * np.sin(math.tau * 5 * time_s)
    assert rows["reference_m"] == pytest.approx(wanted_m, abs=1e-12)
    error_m = rows["position_m"] - rows["reference_m"]
    result = run.info["follow"]
    assert result["rms_error_m"] == pytest.approx(np.sqrt(np.mean(error_m**2)), rel=1e-9)
    assert result["peak_error_m"] == np.abs(error_m).max() < 5e-9
    true_s, true_m, _ = rig.trace()
    assert np.interp(rows["time_s"], true_s, true_m) == pytest.approx(wanted_m, abs=2e-7)
    assert rig.range_m == pytest.approx((-1e-3, 1e-3), abs=1e-8)


def test_the_spring_and_the_drag_are_fed_forward():
    run = follow({}, "flexure", sine="0.2 mm", frequency=7)
    assert run.info["follow"]["peak_error_m"] < 20e-9


@pytest.mark.parametrize("distance_m", [10e-3, -20e-3])
def test_a_scan_is_at_its_speed_and_ends_at_its_distance(distance_m):
    run = follow(scan=distance_m, speed="40 mm/s")
    rows, time_s = on_the_path(run)
    from_s, to_s, _ = run.info["follow"]["steady"]
    steady = rows[(time_s > from_s) & (time_s < to_s)]
    assert len(steady) > 0.75 * len(rows)
    speed_m_s = np.diff(steady["position_m"][::40]) * 1e3
    assert speed_m_s == pytest.approx(math.copysign(0.04, distance_m), rel=1e-4)
    assert truth(run)["position_m"] == pytest.approx(distance_m, abs=1e-8)


def test_the_ripple_of_a_scan_is_what_cogging_makes_in_theory():
    run = follow({"sim.cogging": {"force": 0.2, "period": 1e-3}}, scan="20 mm", speed="10 mm/s")
    s = 1j * math.tau * 10
    speed_m_s = abs(0.2 / 3.25 * s**2 / (s + 60) ** 3) / math.sqrt(2)
    ripple = run.info["follow"]["speed_ripple_percent"]
    assert ripple == pytest.approx(100 * speed_m_s / 0.01, rel=0.02)


def test_a_coarse_path_is_smooth_and_the_slider_first_goes_to_its_start(cli):
    knots_s = np.arange(25) / 24
    file = table(7 + knots_s, 3 + np.sin(math.tau * knots_s))
    result = cli("follow", "--path", file, *QUICK, "--json")
    rows, time_s = on_the_path(controller.load_run(result.json["run"]))
    assert rows["position_m"] == pytest.approx(3e-3 + 1e-3 * np.sin(math.tau * time_s), abs=2e-7)
    assert np.abs(np.diff(rows["output_v"][1:])).max() < 0.02
    assert result.json["trials"][0]["peak_error_m"] == result.json["peak_error_m"] < 5e-9


def test_a_long_path_streams_in_bounded_memory():
    follow({"loop.rate": 10e3}, sine="1 mm", frequency=1, duration=1)
    peaks = []
    for duration_s in (20, 100):
        tracemalloc.start()
        run = follow({"loop.rate": 10e3}, sine="1 mm", frequency=1, duration=duration_s, save=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert run.info["follow"]["peak_error_m"] < 5e-9
    assert peaks[1] < peaks[0] + 4e6  # Its points alone would take 19 MB more.


def test_lost_slots_do_not_delay_the_path():
    stalls = {"sim.faults": [{"kind": "stall", "at": 0.8, "duration": 2e-3}]}
    run = follow(stalls, **SINE)
    rows, time_s = on_the_path(run)
    assert np.diff(time_s).max() > 1.9e-3
    assert rows["reference_m"] == pytest.approx(1e-3 * np.sin(math.tau * 5 * time_s), abs=1e-12)


def test_a_stream_that_runs_dry_halts(monkeypatch):
    top_up = Feed.top_up
    monkeypatch.setattr(Feed, "top_up", lambda f: f._block.loop.points_given or top_up(f))
    with virtual_axis() as axis:
        axis.enable()
        with pytest.raises(RefusedError, match="did not keep up"):
            axis.follow(([0, 8], [0, 16e-3]))
        axis.wait(0.3)
        rig, status = plant(axis).truth(), axis.status
        assert (status.state, status.is_moving, rig["enabled"]) == ("enabled", False, True)
        assert abs(rig["velocity_m_s"]) < 1e-6
        assert 5e-3 < rig["position_m"] < 7e-3
    with pytest.raises(RefusedError, match="did not keep up"):
        follow(scan="16 mm", speed="2 mm/s")


def test_a_count_that_freezes_on_the_way_is_a_trip_with_no_figures():
    with pytest.raises(controller.TripError, match="encoder_frozen") as trip:
        follow({"sim.faults": [{"kind": "encoder_frozen", "at": 0.8}]}, **SINE)
    assert "follow" not in trip.value.run.info


def mode(frequency_hz, gain, damping=0.02):
    return {"sim.modes": [{"frequency": frequency_hz, "gain": gain, "damping": damping}]}


@pytest.mark.parametrize(
    "rig",
    [{}, {"plant.mass": 5.06}, {"plant.mass": 4.14}, mode(600, -0.1), mode(120, 0.1)],
    ids=str,
)
def test_a_rough_sine_is_learned_to_the_noise_and_stays_there(rig):
    errors_nm = rms_nm(follow(ROUGH | rig, **SINE, learn=40))
    assert errors_nm[0] > 90
    assert max(errors_nm[5:]) < 4
    assert errors_nm[40] < 1.03 * errors_nm[5]


def test_it_notices_when_it_diverges_and_ends_with_the_best_force():
    run = follow(ROUGH | mode(170, 0.3, 0.01), **SINE, learn=12)
    errors_nm, result = rms_nm(run), run.info["follow"]
    assert max(errors_nm[2:]) > 1.5 * errors_nm[1]
    assert errors_nm[-1] < 1.05 * min(errors_nm) < 0.2 * errors_nm[0]
    assert result["rms_error_m"] == result["trials"][result["kept_trial"]]["rms_error_m"]
    assert "resonance" in run.info["notes"][-1]


@pytest.mark.parametrize("frequency_hz", [49.8, 60])
def test_with_hum_learning_does_no_harm(frequency_hz):
    """An update that took the hum in would raise it by the root of two."""
    hummed = SLIDER | {"sim.hum": {"amplitude": 0.05, "frequency": frequency_hz}}
    errors_nm = rms_nm(follow(hummed, **SINE, learn=12))
    assert max(errors_nm[1:]) < errors_nm[0]


def test_what_was_learned_is_played_again_and_analysed_alike(cli):
    learned = follow(ROUGH, scan="5 mm", speed="20 mm/s", learn=3, save=True, out="learned")
    first_nm, *_, last_nm = rms_nm(learned)
    for given in (learned, "learned"):
        again = follow(ROUGH, path=given)
        assert rms_nm(again)[0] < 1.5 * last_nm < 0.2 * first_nm
        assert again.info["follow"]["speed_ripple_percent"] < 0.03
    assert Path("learned/plot.png").stat().st_size > 20_000
    cli("export", "learned", "-o", "learned.csv")
    for record in ("learned", "learned.csv"):
        result = cli("analyze", record, "--json")
        assert (result.code, result.json["steps"]) == (0, [])
        expected_m = learned.info["follow"]["rms_error_m"]
        assert result.json["holding"]["rms_error_m"] == pytest.approx(expected_m, rel=1e-6)
    Path("learned/learned.npy").write_bytes(b"\x93NUMPY")
    with pytest.raises(InputError, match="holds no learned path"):
        follow(path="learned")


def test_a_live_axis_follows_from_its_own_zero_and_the_path_is_no_steps():
    time_s = np.linspace(0, 0.5, 51)
    with virtual_axis({"loop.rate": 10e3, "sim.mass": 3.5}) as axis:
        axis.enable()
        axis.set_position(1.0)
        run = axis.follow((time_s, 1 + 1e-3 * np.sin(math.tau * time_s) ** 2), learn=2)
        assert rms_nm(run)[2] < 0.01 * rms_nm(run)[0]
        assert axis.status.axis_state == State.POSITION.name.lower()
        assert plant(axis).truth()["position_range_m"][1] == pytest.approx(1e-3, abs=1e-5)
        assert (
            len(list(find_steps(axis.latest()))) == 8
        )  # out and back, before the noise and each trial


TIMES_S = np.arange(200) * 1e-3
WAVE_MM = 1 - np.cos(math.tau * 5 * TIMES_S)


def changed(values, row, value):
    return np.where(np.arange(len(values)) == row, value, values)


@pytest.mark.parametrize(
    ("time_s", "position_mm", "overrides", "words"),
    [
        (10 * TIMES_S, 11 * WAVE_MM, {}, r"path.csv:102, 22 mm, is outside limits.travel"),
        (TIMES_S, WAVE_MM + (TIMES_S > 0.1495), {}, r"a jump at path.csv:15[12]"),
        (TIMES_S, changed(WAVE_MM, 50, np.nan), {}, r"path.csv:52: .*nan"),
        (changed(TIMES_S, 50, 0.02), WAVE_MM, {}, r"path.csv:52: the time runs backwards"),
        (changed(TIMES_S, 50, 0.049), WAVE_MM, {}, r"path.csv:52: the path has a jump"),
        (TIMES_S, WAVE_MM, {"limits.output": 0.2}, r"the force .* at path.csv:\d+"),
        (TIMES_S, WAVE_MM, {"limits.speed": 0.01}, r"the speed .* at path.csv:(52|152)"),
        (
            TIMES_S,
            WAVE_MM,
            {"limits.continuous_current": 0.05, "limits.thermal_time": 0.5},
            r"the heat .* at path.csv:\d+",
        ),
    ],
    ids=["travel", "jump", "nan", "backwards", "at once", "force", "speed", "heat"],
)
def test_a_path_that_cannot_be_followed_is_refused_by_its_row(
    cli, monkeypatch, time_s, position_mm, overrides, words
):
    sets = [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
    command = "follow", "--path", table(time_s, position_mm), *QUICK, *sets
    with monkeypatch.context() as patch:
        patch.setattr("sim.drivers.SimCoil.enable", lambda _: pytest.fail("it was enabled"))
        result = cli(*command)
    assert (result.code, "Remedy" in result.err) == (2, True)
    assert re.search(words, result.err), result.err
    if overrides:
        scale = float(re.search(r"--time-scale ([\d.]+)", result.err)[1])
        assert cli(*command, "--time-scale", scale).code == 0
        assert cli(*command, "--time-scale", scale / 1.25).code == 2


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"sine": "1 mm", "frequency": 50}, r"lower the frequency to 2\d Hz"),
        ({"sine": "21 mm", "frequency": 0.1}, "outside limits.travel"),
        ({"sine": "1 mm"}, "needs its frequency"),
        ({"scan": "1 mm"}, "needs its speed"),
        ({"scan": "0.1 mm", "speed": 0.4}, "lower the speed"),
        ({"scan": "1 mm", "speed": 1e-3, "frequency": 5}, "goes only with sine"),
        ({"sine": "1 mm", "frequency": 1, "duration": 1000, "learn": 1}, "too long to learn"),
        ({"path": ([0, 1, 2], [0, 1e-3])}, "pair of arrays"),
        ({}, "one thing to follow"),
    ],
    ids=str,
)
def test_bad_input_is_named(asked, words):
    with pytest.raises((InputError, RefusedError), match=words):
        follow(**asked)


@pytest.mark.realtime
def test_it_follows_on_the_wall_clock():
    run = follow({"loop.rate": 40e3}, sine="1 mm", frequency=1, duration=4, clock="realtime")
    rows, time_s = on_the_path(run)
    assert time_s[-1] > 3.9
    assert np.median(np.abs(rows["position_m"] - rows["reference_m"])) < 1e-6


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        ("time (s),x (um)\nabout 0,0\n0.1,1\n0.2,2\n0.3,3\n", 0, "line 2 is not part"),
        ("time (s),x (um)\n0,0\n0.1,1\n0.2,2\n0.3,2\nlater,3\n", 0, "line 6 on is not part"),
        ("time (s),x (um),y (um)\n0,0,0\n0.1,1,2\n0.2,2,1\n", 2, "with --column"),
        ("time,x (um)\n0,0\n1,1\n2,3\n", 2, "headed `time (s),position (mm)`"),
    ],
)
def test_a_row_that_is_left_out_is_told_and_a_remedy_suits_follow(cli, text, code, said):
    Path("path.csv").write_text(text)
    done = cli("follow", "--path", "path.csv", *QUICK)
    assert (done.code, said in done.err) == (code, True), done.err


@pytest.mark.parametrize(
    ("time_s", "position_mm"),
    [([0, 1, 1.1, 2.1], [0, 0, 2, 2]), ([0, 0.1, 0.2, 0.3, 0.4, 0.5], [0, 0, 0, 2, 2, 2])],
)
def test_a_coarse_path_dwells_where_its_rows_do(time_s, position_mm):
    config = controller.load_config(None, {"loop.rate": 5000})
    path = time_s, 1e-3 * np.array(position_mm)
    run = controller.follow(config, path=path, clock="virtual", save=False)
    assert run.info["devices"]["coil"]["position_range_m"] == pytest.approx([0, 2e-3], abs=5e-6)


def test_rows_that_would_swing_the_curve_far_out_are_refused():
    path = [0, 1, 1.1, 2.1], [0, 1e-5, 2e-3, 2.01e-3]
    with pytest.raises(controller.InputError, match=r"(?s)would swing out.*add rows"):
        controller.follow(path=path, clock="virtual", save=False)


def test_what_a_soft_loop_has_learned_against_friction_plays_again():
    config = controller.load_config(None, {"loop.rate": 10e3, "sim.friction.force": 0.3})
    run = controller.follow(config, sine=1e-3, frequency=5, learn=5, clock="virtual", save=False)
    again = controller.follow(config, path=run, clock="virtual", save=False)
    assert (
        again.info["follow"]["rms_error_m"] < run.info["follow"]["trials"][0]["rms_error_m"] / 500
    )
