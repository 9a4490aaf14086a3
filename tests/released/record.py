"""Writes `stored/` and `surface.json`. They are the release's own work, so never edit them.

git worktree add ../release 7e17aa4
PYTHONPATH=../release python tests/released/record.py
"""

import json
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import survey

import controller

HERE = Path(__file__).absolute().parent
STORED = HERE / "stored"


def as_text(signature):
    """With no annotations, and `...` for a default that is not a plain value."""
    parameters = []
    for parameter in signature.parameters.values():
        default = parameter.default
        plain = isinstance(default, int | float | str | tuple | None) or default is parameter.empty
        default = default if plain else ...
        parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def leave_interrupted_run():
    """A copy taken in mid-run is what a kill leaves."""

    def copy_once(_stage, share):
        if (share or 0) > 0.3 and not Path("interrupted").exists():
            shutil.copytree("whole", "interrupted")

    arguments = {"duration": 1, "plot": False, "progress": copy_once}
    controller.step(survey.slow_config(), size="50 um", out="whole", **arguments)


def record():
    answers = survey.answers(survey.VIRTUAL | survey.ON_THE_WALL_CLOCK)
    survey.save_live_run()
    leave_interrupted_run()
    for rig in sorted((Path(controller.__file__).parents[1] / "configs").glob("rig-*.yaml")):
        shutil.copy(rig, "rig")
        assert survey.settle(f"design rig -o {rig.name}")[0] == 0
    shutil.rmtree(STORED, ignore_errors=True)
    shutil.copytree(".", STORED, ignore=shutil.ignore_patterns("rig", "whole", "step.csv"))
    with chdir(STORED):
        configs = {
            str(path): controller.load_config(path).model_dump(mode="json")
            for path in sorted(Path().rglob("*.yaml"))
        }
        verdicts = {}
        for path in sorted(Path().rglob("run.json")):
            code, out = survey.settle(f"analyze {path.parent} --json")
            verdicts[str(path.parent)] = code, json.loads(out).get("settling_time_s")
    return {
        "names": survey.names(),
        "signatures": {name: as_text(one) for name, one in survey.signatures().items()},
        "flags": survey.flags(),
        "answers": answers,
        "configs": configs,
        "verdicts": verdicts,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        surface = record()
    text = json.dumps(surface, indent=0, sort_keys=True, default=sorted)
    (HERE / "surface.json").write_text(text + "\n")
