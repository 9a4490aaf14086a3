"""The scripts of docs/examples/, and those on the pages, run in an empty folder.

The law of one's own and two_laws.py are run by tests/kernel/laws/, and pytest runs test_link.py.
"""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import controller
from tests.docs.pages import DOCS, commands_in, text_of


def names_after_script(name):
    return runpy.run_path(str(DOCS / "examples" / name))


def test_the_papers_four_experiments_agree_with_theory(capsys):
    names_after_script("paper.py")
    settled_ms = [float(time) for time in re.findall(r"([\d.]+) ms", capsys.readouterr().out)]
    assert settled_ms == pytest.approx([104.93, 104.40, 105.51, 106.17], rel=3e-3)
    assert Path("paper.png").stat().st_size


def test_the_scan_measures_at_each_position():
    names_after_script("scan.py")
    scan = np.genfromtxt("scan.csv", delimiter=",", names=True)
    assert scan["position_m"] == pytest.approx(np.linspace(-1e-3, 1e-3, 11), abs=20e-9)


def test_the_bluesky_scan_reaches_its_last_point(capsys):
    names_after_script("bluesky_scan.py")
    last_m = re.search(r"\| +5 \| [\d:.]+ \| +([\d.]+)", capsys.readouterr().out)[1]
    assert float(last_m) == pytest.approx(1e-3, abs=20e-9)


def names_after_example(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", text_of(page), re.DOTALL)[1], names)
    return names


def test_the_commissioning_example_runs(cli):
    cli("init", "rig.yaml")
    names = names_after_example("commissioning.md")
    assert names["found"].plant_gain == pytest.approx(0.8 * 11.1 / 3.25, rel=0.01)
    assert controller.load_config("tuned.yaml").controller.spec.method == "exact"


def test_the_example_of_a_recording_runs(cli):
    for words in commands_in(text_of("recordings.md")):
        assert cli(*words).code == 0
    found = names_after_example("recordings.md")["found"]
    assert (found.mass_kg, found.delay_s) == pytest.approx((4, 2e-4), rel=0.01)


def test_the_ascii_example_runs(cli):
    cli("init", "rig.yaml", "--template", "rig-ascii")
    assert names_after_example("ascii.md")["run"].settling_time_s == pytest.approx(0.53, rel=0.03)


def test_the_campaigns_example_runs():
    result = names_after_example("campaigns.md")["result"]
    assert result.passed
    assert len(result.cases) == 200


def test_the_moves_example_runs():
    assert names_after_example("moves.md")["run"].info["hold"]["rms_m"] < 1e-9


def test_the_qualifying_example_runs():
    assert names_after_example("qualify.md")["run"].info["qualify"]["passed"]


def test_the_live_example_runs():
    steps = names_after_example("scope.md")["axis"].steps
    assert [run.settling_time_s for run in steps] == pytest.approx([0.10493, 0.10493 / 2], rel=5e-3)


def test_the_data_example_runs(cli):
    cli("step", "--clock", "virtual", "--out", "demo", "--no-plot")
    cli("export", "demo", "-o", "demo.csv")
    names = names_after_example("data.md")
    assert list(names["trace"].position) == list(names["frame"]["position_m"])
    assert names["closed"].dcgain() == pytest.approx(1, rel=1e-3)


def test_the_python_example_runs():
    names = names_after_example("python.md")
    assert names["run"].settling_time_s == pytest.approx(0.10493 / 2, rel=5e-3)
    assert names["position_m"][-1] == pytest.approx(10e-6, abs=20e-9)


def test_the_motion_examples_run(cli):
    assert names_after_example("motion.md")["axis"].travel == pytest.approx(
        (-0.019, 0.021), abs=1e-4
    )
    *_, learned, replayed = (
        cli(*words, "--no-plot", "--json") if "follow" in words else cli(*words)
        for words in commands_in(text_of("motion.md"))
    )
    assert replayed.json["rms_error_m"] < 0.5 * learned.json["trials"][0]["rms_error_m"]
