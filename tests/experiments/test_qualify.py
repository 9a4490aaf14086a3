"""What is put into the simulator comes back from `qualify`, and nothing passes that should not."""

import base64
import math
import os
import signal
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import controller
from controller.experiments.qualify.bench import Excerpt
from controller.experiments.qualify.plan import Plan
from tests.support import ROOT, truth

SMALL = {"loop.rate": 1000, "limits.travel": "2 mm"}
LASER = {"driver": "sim", "resolution": "0.1 nm"}
SENSED = SMALL | {"sensors.laser": LASER}
CYCLIC = {"sim.cyclic_error": {"amplitude": "200 nm", "period": "4 um"}}
THREE = ("accuracy_m", "repeatability_m", "reversal_m")
LINE = ("qualify", "--clock", "virtual", "--set", "loop.rate=1kHz", "--set", "limits.travel=2mm")
WITH_LASER = ("--set", "sensors.laser={driver: sim, resolution: 0.1 nm}")


def qualified(overrides, template=None, **arguments):
    config = controller.load_config(template and ROOT / "configs" / template, overrides)
    run = controller.qualify(config, clock="virtual", save=False, **arguments)
    return run, run.info["qualify"]


def assert_within_uncertainty(result, key, true):
    assert abs(result[key] - true) <= result["uncertainty"][key], key


@pytest.fixture
def spoil(monkeypatch):
    """Have a function of the rows replace what the measurements see of the laser."""

    def with_function(function):
        def add(excerpt, rows):
            (rows := rows.copy())["laser_m"] = function(rows)
            usual(excerpt, rows)

        usual = Excerpt.add
        monkeypatch.setattr(Excerpt, "add", add)

    return with_function


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_the_papers_rig_with_a_scale_error_and_a_laser_that_counts_backwards():
    laser = LASER | {"invert": True, "offset": "0.3 m", "noise": "1 nm"}
    run, result = qualified(
        {"sim.scale_error": 40e-6, "encoder.noise": "2 nm", "sensors.laser": laser}
    )
    assert result["passed"]
    assert result["scale_error"] == pytest.approx(40e-6, rel=1e-3)
    assert result["accuracy_m"] == pytest.approx(40e-6 * np.ptp(result["targets_m"]), rel=2e-3)
    assert np.ptp(result["targets_m"]) > 0.8 * 40e-3
    assert result["repeatability_m"] < 1e-9
    assert result["cyclic_error_m"] is None
    assert result["rest_rms_m"] == pytest.approx(math.sqrt(4 + 1 / 12) * 1e-9, rel=0.02)
    assert result["least_step_m"] == 1e-9
    assert result["staircases"][-1]["mean_step_m"] == pytest.approx(1e-9, rel=0.05)
    # Two readings with that noise, 1 ms and 10 µm apart.
    assert_within_uncertainty(result, "speed_ripple_percent", 100 * math.sqrt(2) * 2.02e-9 / 10e-6)
    assert [step["settling_time_s"] for step in result["steps"]] == pytest.approx(
        [0.1051] * 24, rel=0.05
    )
    assert run.time_s[-1] < 150
    assert run.samples.nbytes < 25e6
    assert np.diff(run.time_s) == pytest.approx(run.info["record_every"] / 40e3)


def test_a_cyclic_error_comes_back_and_does_not_hide_between_the_targets():
    _, result = qualified(SENSED | CYCLIC | {"loop.rate": 4000})
    assert result["cyclic_error_m"] == pytest.approx(200e-9, rel=0.03)
    assert_within_uncertainty(result, "cyclic_period_m", 4e-6)
    assert result["accuracy_m"] == pytest.approx(400e-9, rel=0.03)


@pytest.mark.parametrize("travel_m", [(-0.02, 0.02), (0, 0.1), (-0.0125, 0.0125), (1e-3, 4e-3)])
def test_the_targets_see_every_phase_of_any_usual_period(travel_m):
    targets_m = Plan(*travel_m, 1, 1, 1, 1).targets_m()
    assert (np.diff([travel_m[0], *targets_m, travel_m[1]]) > 0.009 * np.ptp(travel_m)).all()

    def least_seen(period_m):
        phases = np.linspace(0, math.pi, 90)[:, None] + math.tau * targets_m / period_m
        return np.ptp(np.sin(phases), axis=1).min() / 2

    assert min(map(least_seen, [0.4e-6, 0.5e-6, 1e-6, 2e-6, 4e-6, 10e-6, 20e-6])) > 0.979
    spacing_m = np.diff(targets_m).mean()
    assert min(map(least_seen, [158.2e-9, 316.4e-9, 512e-9, spacing_m, spacing_m / 2])) > 0.5


def test_a_known_scatter_comes_back():
    noisy = SENSED | {"sensors.laser": LASER | {"noise": "500 nm"}}
    results = [qualified(noisy | {"sim.seed": seed})[1] for seed in range(40)]
    result, scatter_m = results[0], 500e-9 / math.sqrt(100)  # A reading is the mean of 100 ms.
    assert result["rest"]["sensor_rms_m"] == pytest.approx(500e-9, rel=0.03)
    assert result["uncertainty"]["scatter_m"] < 0.2 * scatter_m
    for key, scatters in zip(("scatter_m", *THREE), (1, 4, 4, 0), strict=True):
        # Each interval holds nineteen times in twenty.
        held = [
            abs(each[key] - scatters * scatter_m) <= each["uncertainty"][key] for each in results
        ]
        assert sum(held) >= 38, key


def test_drift_and_lost_motion_are_seen_by_a_slow_sensor_with_gaps(spoil):
    last = {"side": 0.0, "reference": 0.0, "held": math.nan}

    def sensed_m(rows):
        values = []
        for time_s, reference_m, true_m in rows[["time_s", "reference_m", "laser_m"]].tolist():
            last["side"] = np.sign(reference_m - last["reference"]) or last["side"]
            last["reference"], cycle = reference_m, round(1000 * time_s)
            if cycle % 20 == 0:
                last["held"] = true_m - 150e-9 * last["side"] + 0.5e-9 * time_s
            values.append(math.nan if cycle % 20 == 7 else last["held"])
        return values

    spoil(sensed_m)
    _, result = qualified(SENSED | {"encoder.resolution": "0.1 nm"}, max_drift="0.4 nm/s")
    assert result["reversal_m"] == pytest.approx(300e-9, rel=0.03)
    assert result["drift_m_s"] == pytest.approx(0.5e-9, rel=0.1)
    assert result["least_step_m"] == pytest.approx(2e-6)  # the first of which 300 nm is under 25 %
    assert list(result["missed"]) == ["drift_m_s"]


def test_without_a_sensor_three_figures_are_null_and_it_says_why(cli):
    result = cli(*LINE, "--no-plot", "--json")
    assert (result.code, result.json["passed"], result.json["targets_m"]) == (0, True, [])
    for key in THREE:
        assert result.json[key] is None
        assert "cannot judge itself" in result.json["unmeasured"][key]
    assert "cannot judge itself" in result.err
    assert "cannot judge itself" in Page(result.json["report"]).text
    assert result.json["least_step_m"] >= 2e-9
    assert controller.load_run(result.json["run"]).info["qualify"]["passed"]
    assert cli("analyze", result.json["run"]).code == 0


def test_limits_decide_the_exit_code(cli):
    line = (*LINE, *WITH_LASER, "--set", "sim.scale_error=-1e-3", "--no-plot")
    loose = ("--max-settling-time", "120ms", "--max-accuracy", "4um", "--max-ripple", "1")
    assert cli(*line, *loose).code == 0
    result = cli(*line, *loose, "--max-accuracy", "3um", "--max-move-time", "1ms", "--json")
    assert (result.code, set(result.json["missed"])) == (1, {"accuracy_m", "move_and_settle_s"})
    assert "Failed" in Page(result.json["report"]).text
    analyzed = cli("analyze", result.json["run"], "--json")
    assert (analyzed.code, analyzed.json["steps"], "thinned" in analyzed.err) == (1, [], True)


def test_a_limit_that_the_counts_cannot_tell_does_not_pass():
    coarse = SMALL | {"encoder.resolution": "1 um", "sensors.laser": LASER | {"resolution": 2e-5}}
    _, result = qualified(coarse, max_rest_rms="400 nm", max_reversal="19 um", max_accuracy="1 mm")
    assert result["rest_rms_m"] < 400e-9
    assert set(result["missed"]) == {"rest_rms_m", "reversal_m"}


def test_a_move_that_does_not_stay_in_its_window_fails():
    hum = {"sim.hum": {"amplitude": "10 mN", "frequency": "20 Hz"}}
    _, result = qualified(SMALL | hum, window="20 nm", max_move_time="1 h")
    assert result["rest"]["peak_to_peak_m"] > 100e-9
    assert (result["move_and_settle_s"], result["passed"]) == (None, False)
    assert list(result["missed"]) == ["move_and_settle_s"]


@pytest.mark.parametrize(
    ("sensed_m", "why"),
    [
        (lambda rows: np.where(rows["time_s"] > 12, np.nan, rows["laser_m"]), "laser failed"),
        (lambda rows: np.where(rows["time_s"] > 70, np.nan, rows["laser_m"]), "laser failed"),
        (lambda rows: np.where(rows["time_s"] > 70, 0, rows["laser_m"]), "did not follow"),
        (lambda rows: 2 * rows["laser_m"], "moved 2 times as far"),
        (lambda rows: 0.0, "moved 0 times as far"),
    ],
)
def test_a_sensor_that_fails_or_does_not_follow_gives_no_figure_and_no_pass(spoil, sensed_m, why):
    spoil(sensed_m)
    run, result = qualified(SENSED)
    assert (run.stop_reason, result["passed"]) == ("completed", False)
    assert [result[key] for key in THREE] == [None] * 3
    assert why in result["missed"]["accuracy_m"]
    assert result["least_step_m"] < 1e-7


@pytest.mark.parametrize(("at_s", "has_rest"), [(13, False), (45, True)])
def test_after_a_trip_it_reports_what_it_has_but_no_frozen_count_as_stillness(cli, at_s, has_rest):
    frozen = f"sim.faults=[{{kind: encoder_frozen, at: {at_s}}}]"
    result = cli(*LINE, *WITH_LASER, "--set", frozen, "--no-plot", "--json")
    assert (result.code, result.json["passed"], result.json["accuracy_m"]) == (3, False, None)
    assert result.json["speed_ripple_percent"] is not None
    assert (result.json["rest_rms_m"] is not None) == has_rest
    text = Page(result.json["report"]).text
    assert "encoder_frozen" in text
    assert "Passed" not in text


def test_a_signal_ends_it_with_the_figures_so_far():
    def progress(stage, _share):
        if stage == "stepping":
            os.kill(os.getpid(), signal.SIGINT)

    config = controller.load_config(None, SMALL)
    with pytest.raises(controller.Interrupted) as caught:
        controller.qualify(config, clock="virtual", out="out", plot=False, progress=progress)
    text = Page("out/report.html").text
    assert ("did not complete (signal)" in text, "Least step: " in text) == (True, True)
    result = caught.value.run.info["qualify"]
    assert (result["passed"], result["settling_time_s"]) == (False, None)
    assert result["least_step_m"] < 1e-7


def test_the_report_stands_alone_and_a_configs_words_stay_text(cli):
    unit = "<script>&amp;'"
    other = f'sensors.coil={{driver: sim, unit: "{unit}", resolution: 1e-6}}'
    cyclic = "sim.cyclic_error={amplitude: 200 nm, period: 20 um}"
    result = cli(*LINE, *WITH_LASER, "--set", other, "--set", cyclic, "--out", "out")
    assert (result.code, "out/report.html" in result.out) == (0, True)
    page, info = Page("out/report.html"), controller.load_run("out").info
    assert not page.tags & {"script", "link", "iframe", "object", "a"}
    assert page.text.count(unit) == 2
    assert "url(" not in page.text
    sources = [value for name, value in page.attributes if name in ("src", "href")]
    assert len(sources) == 7
    for kind, _, content in (source.partition(",") for source in sources):
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")
    methods, versions = info["qualify"]["methods"].values(), info["versions"].values()
    for said in ("was simulated", "limits.travel: [-0.002, 0.002]", *methods, *versions):
        assert said in page.text


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ((*WITH_LASER, "--against", "lazer"), "did you mean `laser`"),
        (("--against", "laser"), "add a sensor of length"),
        (("--set", "sensors.coil={unit: degC}", "--against", "coil"), "measures no length"),
        ((*WITH_LASER, "--set", "sensors.probe={driver: sim}"), "--against: laser, probe"),
        (("--max-accuracy", "1um"), "could never pass"),
        (("--max-drift", "1nm/s"), "could never pass"),
        (("--max-rest-rms", "-1nm"), "is negative"),
        (("--max-ripple", "1mm"), "a unit of length"),
        (("--window", "1e50"), "use up to 2 mm"),
        (("--set", "limits.travel=[2mm,2.001mm]"), "widen limits.travel"),
    ],
)
def test_bad_input_is_refused_before_enabling(cli, real_rig, words, said):
    result = cli("qualify", real_rig, "--clock", "virtual", "--yes", *words)
    assert (result.code, said in result.err, "Remedy" in result.err) == (2, True, True), result.err
    assert not Path("runs").exists()
    assert not Path("coil.log").exists() or "enable" not in Path("coil.log").read_text()


def test_an_unknown_limit_is_not_ignored():
    with pytest.raises(controller.InputError, match="max_accuracy"):
        qualified(SENSED, max_acuracy="1 um")


@pytest.mark.parametrize(
    ("template", "overrides", "reach_m"),
    [
        (None, {"limits.travel": [0, "50 um"]}, (0, 50e-6)),
        (None, {"encoder.resolution": "5 um"}, (-2e-3, 2e-3)),
        (None, {"sim.sticking": "20 mN", "sim.dead_band": "5 mV"}, (-2e-3, 2e-3)),
        (None, {"loop.rate": 100, "controller.spec.settling_time": 2}, (-2e-3, 2e-3)),
        (None, {"controller.spec.overshoot": 40}, (-2e-3, 2e-3)),
        (None, {"limits.continuous_current": 0.1, "limits.thermal_time": 0.5}, (-2e-3, 2e-3)),
        ("vertical.yaml", {"loop.rate": 2000}, (-25e-3, 2e-3)),
        # Its coil holds 1.4 mm at most, and 0.44 mm with this current.
        ("flexure.yaml", {"loop.rate": 5000}, (-1.2e-3, 1.2e-3)),
        ("flexure.yaml", {"loop.rate": 5000, "limits.continuous_current": 0.5}, (-4e-4, 4e-4)),
    ],
)
def test_it_suits_any_stage(template, overrides, reach_m):
    run, result = qualified(SENSED | overrides, template)
    assert result["passed"], result["missed"]
    low_m, high_m = truth(run)["position_range_m"]
    assert reach_m[0] - 1e-7 <= low_m < 0.8 * reach_m[1] < high_m <= reach_m[1]
    assert truth(run)["end_stop_impact_m_s"] < 15e-3


def test_on_an_open_axis_it_counts_from_the_users_zero_and_leaves_it_holding_where_it_was():
    with controller.LiveAxis(controller.load_config(None, SENSED), clock="virtual") as axis:
        axis.enable()
        axis.move("1 mm")
        axis.set_position("101 mm")
        result = controller.qualify(axis, save=False).info["qualify"]
        assert axis.status.state == "enabled"
        assert axis.status.position_m == pytest.approx(0.101, abs=50e-9)
    assert result["passed"]
    assert result["accuracy_m"] < 20e-9
    assert 0.098 < min(result["targets_m"]) < 0.1 < max(result["targets_m"]) < 0.102
