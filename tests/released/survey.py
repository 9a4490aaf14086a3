"""What a script can see of settle. It surveys the release and today's code alike.

So it uses nothing that the release lacks.
"""

import inspect
import io
import json
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout, suppress
from importlib import import_module

import controller
from controller.cli.main import main
from hal.registry import coil_class, encoder_class

MODULES = ("controller", "hal", "controller.testing", "hal.contract", "sim.emulators")
DRIVERS = ("sim", "shm", "serial", "ascii", "comedi", "nidaqmx")
# Only settle makes these, so their constructors are its own. So are the attributes listed.
RESULTS = {
    "Checkup": "",
    "Design": "spec model linear response response_time_s",
    "Identification": "config gains estimate holding_v amplitude_v excursion_m loop_with",
    "LiveStatus": "",
    "Sweep": "",
    "Tuning": "size_m before why_no_before rounds accepted flaw",
}

# A slow loop makes small files.
SLOW = "--set loop.rate=500 --set controller.spec.settling_time=0.4"
RUN = f"{SLOW} --no-plot --clock virtual"
STEP = "--size 50um --duration 0.8"
REVERSED = "--set 'sim.faults=[{kind: encoder_reversed}]'"
# In order: later commands read what earlier ones wrote.
VIRTUAL = {
    "init": "init starter.yaml",
    "formula": "formula",
    "formula of one": "formula --order 3 --criterion 5",
    "design": "design starter.yaml --law smc --criterion 2 -o designed.yaml",
    "step": f"step {RUN} {STEP} --out step",
    "tripped": f"step {RUN} {STEP} {REVERSED} --out tripped",
    "bad input": "step --size 1kg",
    "campaign": f"campaign {RUN} {STEP} --repeats 1 --max-overshoot 5 --out campaign",
    "load-step": f"load-step {RUN} --force 0.01 --duration 0.9 --out load-step",
    "identify": f"identify {RUN} --out identify",
    "tune": f"tune {RUN} --tolerance 5 -o tuned.yaml --out tune",
    "hil": f"hil {SLOW} {STEP} --no-plot --link serial --lockstep --out hil",
    "sweep": f"sweep {SLOW} {STEP} --no-plot --vary sim.mass=3,4 --workers 1 --out sweep",
    "export": "export step -o step.csv",
    "analyze a trace": "analyze step.csv",
    "analyze several": "analyze step hil",
    **{f"analyze {kind}": f"analyze {kind}" for kind in ("step", "campaign", "load-step", "tune")},
}
ON_THE_WALL_CLOCK = {
    "jitter": f"jitter {SLOW} --duration 0.1 --max-late 1h --no-plot --out jitter",
    "jitter compared": "jitter --compare jitter --no-plot",
    "plant": "plant --port pty --duration 0.05",
    "doctor": "doctor",
}


def public_objects():
    found = {
        f"{module}.{name}": getattr(import_module(module), name)
        for module in MODULES
        for name in import_module(module).__all__
    }
    server = "sim.hil.serial_server"
    return found | {f"{server}.serving_on_pty": import_module(server).serving_on_pty}


def attributes(kind):
    """Of a class: what settle's part of it declares, or sets on `self`."""
    found = set()
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in ("controller", "hal", "sim"):
            found |= {*vars(base), *inspect.get_annotations(base)}
            found |= set(re.findall(r"self\.(\w+)(?=[^=(\n]* = )", inspect.getsource(base)))
    own = RESULTS.get(kind.__name__, "").split()
    return {
        name for name in found if not name.startswith(("_", "model_", "test_", "harness"))
    } - set(own)


def names():
    found = set(objects := public_objects())
    for name, value in objects.items():
        if inspect.isclass(value):
            found |= {f"{name}.{attribute}" for attribute in attributes(value)}
    for role, driver_class in (("encoders", encoder_class), ("coils", coil_class)):
        for driver in DRIVERS:
            keys = driver_class(driver).Options.model_fields
            found |= {f"settle.{role}: {driver}: {key}" for key in keys}
    return found


def signatures():
    functions = {}
    for name, value in public_objects().items():
        if inspect.isfunction(value):
            functions[name] = value
        elif inspect.isclass(value):
            members = {key: getattr(value, key, None) for key in attributes(value)}
            functions |= {f"{name}.{k}": v for k, v in members.items() if inspect.isroutine(v)}
            if value.__name__ not in RESULTS:
                functions[name] = value
    return {name: inspect.signature(function) for name, function in functions.items()}


def settle(line):
    """The exit code and the output."""
    code, out = 0, io.StringIO()
    with redirect_stdout(out), redirect_stderr(io.StringIO()), suppress(SystemExit):
        code = main(shlex.split(line))
    return code, out.getvalue()


def flags():
    found = set()
    for command in re.findall(r"^  ([a-z-]+) ", settle("--help")[1], re.MULTILINE):
        text = settle(f"{command} --help")[1]
        for line in re.findall(r"^  (-.*?)(?:  |$)", text, re.MULTILINE):
            found |= {f"{command} {flag}" for flag in re.findall(r"(?<![\w-])-[\w-]+", line)}
    return found


def key_paths(value, prefix=""):
    """Such as `timing.late_ns.max`. A list has the keys of all its items."""
    if isinstance(value, list):
        return set().union(*(key_paths(item, prefix) for item in value))
    if not isinstance(value, dict):
        return set()
    inner = (key_paths(item, f"{prefix}{key}.") for key, item in value.items())
    return {prefix + key for key in value}.union(*inner)


def answers(commands):
    """Run them in the present folder. Each gives its exit code and the keys of its --json."""
    found = {}
    for name, line in commands.items():
        code, out = settle(f"{line} --json")
        found[name] = {f"exit code {code}", *key_paths(json.loads(out))}
    return found


def slow_config():
    return controller.load_config(None, {"loop.rate": 500, "controller.spec.settling_time": 0.4})


def save_live_run():
    with controller.LiveAxis(slow_config(), clock="virtual") as axis:
        axis.enable()
        axis.move("20 um")
        axis.step("50 um")
        axis.retune(settling_time=0.3, criterion=2, law="ipd", method="exact")
        axis.stop()
        axis.reset()
        axis.save("live")


def stored_keys(folder):
    """Of each JSON file in the run folders under `folder`."""
    return {
        str(path.relative_to(folder)): key_paths(json.loads(path.read_text()))
        for path in sorted(folder.glob("*/*.json"))
    }
