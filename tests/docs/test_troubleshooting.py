"""Every trip leads to its section, and each cure on the page cures its symptom."""

import re

import pytest

import controller
from controller.runtime import trips
from tests.docs.pages import commands_in, text_of
from tests.support import ROOT

PAGE = text_of("troubleshooting.md")


def trip_names():
    source = "".join(path.read_text() for path in (ROOT / "controller").rglob("*.py"))
    made_by_hand = re.findall(r'\bTrip\(\s*"(\w+)"', source)
    worded = [wording.name for wording in trips._WORDINGS.values()]
    return {*made_by_hand, *worded, *trips._DRIVER_FAULTS.values()}


def test_the_page_has_a_section_for_each_trip_and_for_no_other():
    assert set(re.findall(r"^### `(\w+)`", PAGE, re.M)) == trip_names()


def test_the_safety_page_lists_each_trip():
    rows = re.findall(r"^\| (`.*?) \|.*\| (?:brake|cut)", text_of("safety.md"), re.M)
    assert set(re.findall(r"\w+", " ".join(rows))) == trip_names()


def test_a_trip_names_its_section(cli):
    result = cli("step", "--clock=virtual", "--no-plot", "--set=sim.faults=[{kind: encoder_nan}]")
    assert result.code == 3
    assert "docs/troubleshooting.md#non_finite" in result.err


def held(run, column):
    """The spread over the last 0.1 s in which the law was in control."""
    return run.samples[column][run.samples["phase"] == 1][-4000:].std()


@pytest.mark.parametrize(
    ("symptom", "badness"),
    [
        ("It hums or hisses", lambda run: held(run, "output_v")),
        ("It hunts", lambda run: run.metrics.overshoot_percent),
        ("It overshoots", lambda run: run.metrics.overshoot_percent),
        ("It is slower than asked", lambda run: abs(run.settling_time_s - 0.10493)),
    ],
)
def test_the_second_command_cures_what_the_first_shows(cli, symptom, badness):
    section = PAGE.partition(f"## {symptom}\n")[2].partition("\n## ")[0]
    for folder, words in zip(("ill", "cured"), commands_in(section), strict=True):
        cli(*words, "--no-plot", "--out", folder)
    assert badness(controller.load_run("cured")) < badness(controller.load_run("ill")) / 5
