import json
from pathlib import Path

import controller
from controller.runtime.recording import amend
from tests.runs.models import misfits


def test_a_key_or_a_type_that_the_model_lacks_is_found():
    info = {"kind": "step", "nots": [], "clock": "sundial", "gains": {"kp": "high"}, "signal": 2}
    expected = ["clock", "gains.kp", "nots", "signal"]
    assert sorted(misfits(info)) == [f"run.json.{key}" for key in expected]


def test_unknown_and_damaged_entries_are_kept_as_they_are():
    controller.step(clock="virtual", duration=0.01, out="run", plot=False)
    stored = json.loads(Path("run/run.json").read_text()) | {"operator": "night", "timing": 7}
    Path("run/run.json").write_text(json.dumps(stored))
    run = controller.load_run("run")
    assert run.info == stored
    run.info["batch"] = 3
    amend(run, ramp_s=1.0)
    assert controller.load_run("run").info == stored | {"batch": 3, "ramp_s": 1.0}
