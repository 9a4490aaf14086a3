"""Has a release write its own files. They are its work, so never edit them.

git worktree add ../release 731916e
PYTHONPATH=../release python tests/released/record.py

The installed entry points must be the release's. It writes `stored-COMMIT/`, what the release reads
from that as `stored-COMMIT.json`, and what its manual shows as `surface.json`. The files of earlier
releases stay: `stored/` and `stored.json` are those of 7e17aa4.
"""

import json
import shutil
import signal
import subprocess
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import manual
import survey

import controller

HERE = Path(__file__).absolute().parent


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


def leave_signalled_run():
    def press_ctrl_c(_stage, share):
        if (share or 0) > 0.3:
            signal.raise_signal(signal.SIGINT)

    arguments = {"duration": 1, "plot": False, "progress": press_ctrl_c}
    with suppress(controller.Interrupted):
        controller.step(survey.slow_config(), size="50 um", out="signal", **arguments)


def leave_configs():
    for template in sorted((manual.CHECKOUT / "configs").glob("*.yaml")):
        assert survey.settle(f"init {template.name} --template {template.stem}")[0] == 0
        assert survey.settle(f"design {template.name} -o {template.name}")[0] == 0


def surface():
    """Running the commands also leaves their files in the present folder."""
    commands = survey.VIRTUAL | survey.ON_THE_WALL_CLOCK
    answers, live_states = survey.answers(commands), survey.save_live_run()
    assert [name for name, keys in answers.items() if "exit code 2" in keys] == ["bad input"]
    names = manual.names(survey.names(), survey.public_objects())
    signatures = manual.signatures(survey.signatures(), names)
    return {
        "names": names,
        "signatures": {name: as_text(one) for name, one in signatures.items()},
        "flags": manual.flags(survey.flags()),
        "answers": {
            name: manual.keys(keys, commands[name].split()[0]) for name, keys in answers.items()
        },
        "files": {
            name: manual.keys(keys, Path(name).parent.name)
            for name, keys in survey.stored_keys(Path()).items()
            if not name.startswith("scratch/")
        },
        "live_states": live_states,
    }


def readings():
    """What the release makes of the files in the present folder."""
    configs = {
        str(path): controller.load_config(path).model_dump(mode="json")
        for path in sorted(Path().rglob("*.yaml"))
    }
    verdicts = {}
    for path in sorted(Path().rglob("run.json")):
        code, out = survey.settle(f"analyze {path.parent} --json")
        verdicts[str(path.parent)] = code, json.loads(out).get("settling_time_s")
    return {"configs": configs, "verdicts": verdicts}


def write(path, entries):
    path.write_text(json.dumps(entries, indent=0, sort_keys=True, default=sorted) + "\n")


if __name__ == "__main__":
    git = ["git", "-C", manual.CHECKOUT, "rev-parse", "--short=7", "HEAD"]
    stored = HERE / f"stored-{subprocess.check_output(git, text=True).strip()}"
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write(HERE / "surface.json", surface())
        leave_interrupted_run()
        leave_signalled_run()
        leave_configs()
        shutil.rmtree(stored, ignore_errors=True)
        shutil.copytree(".", stored, ignore=shutil.ignore_patterns("scratch", "whole", "step.csv"))
    with chdir(stored):
        write(stored.with_suffix(".json"), readings())
