"""No verdict beyond the evidence."""

import pytest

from tests.support import virtual_step

RUN = ("--clock", "virtual", "--no-plot")
HEAVY = ("--set", "sim.mass=12kg")


def test_a_slow_campaign_without_a_limit_has_not_passed_anything(cli):
    done = cli("campaign", *RUN, *HEAVY, "--repeats", 1)
    assert done.code == 0
    assert "passed" not in done.out
    assert "100 ms to 5 %" in done.out
    assert "2 of 2 steps are far from the prediction" in done.err
    assert "`settle tune`" in done.err
    entries = cli("campaign", *RUN, *HEAVY, "--repeats", 1, "--json").json
    assert (entries["passed"], entries["asked_settling_time_s"]) == (True, 0.1)


@pytest.mark.parametrize(
    ("words", "limit", "named"),
    [
        (("campaign", *RUN, "--repeats", 1), "--max-overshoot", "overshoot within 1 %"),
        (("load-step", *RUN), "--max-recovery-time", "recovery time within 1 s"),
        (("sweep", "--no-plot", "--vary", "sim.mass=3"), "--max-settling-time", "within 1 s"),
    ],
)
def test_passed_is_said_only_of_a_limit_and_names_it(cli, words, limit, named):
    bare, held = cli(*words), cli(*words, limit, 1)
    assert (bare.code, held.code) == (0, 0)
    assert "passed" not in bare.out
    assert "no limit was set" in bare.out
    assert "passed" in held.out
    assert named in held.out
    assert "prediction" not in bare.err


@pytest.mark.parametrize(
    ("overrides", "arguments", "cause"),
    [
        ({}, {}, None),
        ({}, {"size": "10 mm"}, None),
        ({}, {"duration": "50 ms"}, None),
        ({"sim.mass": 3.6, "encoder.noise": "20 nm"}, {}, None),
        ({"controller.spec.overshoot": 10}, {}, None),
        ({"sim.mass": 12}, {}, "settle tune"),
        ({"sim.mass": 12}, {"duration": "170 ms"}, "settle tune"),
        ({"encoder.noise": "20 nm"}, {"size": "0.5 um"}, "step by more"),
    ],
)
def test_a_step_far_from_the_prediction_says_so_and_why(overrides, arguments, cause):
    notes = [n for n in virtual_step(overrides, **arguments).info["notes"] if "prediction" in n]
    assert [cause in note for note in notes] == ([True] if cause else [])
