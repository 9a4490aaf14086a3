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

import numpy as np

import controller
from controller.cli.main import main
from hal.registry import coil_class, encoder_class

MODULES = ("controller", "hal", "controller.testing", "hal.contract", "sim.emulators")
DRIVERS = ("sim", "shm", "serial", "ascii", "comedi", "nidaqmx")
ENCODERS = (*DRIVERS, "comedi_analog", "nidaqmx_analog")
OTHER_NAMES = (
    "hal.contract_bench.Bench",
    "hal.contract_bench.Harness",
    "sim.hil.serial_server.serving_on_pty",
)
# Only settle makes these, so their constructors are its own.
RESULTS = ("Checkup", "Design", "Identification", "LiveStatus", "Sweep", "Tuning")

# A slow loop makes small files.
SLOW = "--set loop.rate=500 --set controller.spec.settling_time=0.4"
RUN = f"{SLOW} --no-plot --clock virtual"
STEP = "--size 50um --duration 0.8"
REVERSED = "--set 'sim.faults=[{kind: encoder_reversed}]'"
HUM = "--set 'sim.hum={amplitude: 10 mN, frequency: 20 Hz}'"
# It starts near the stop, and stays there.
HOMED = f"{RUN} --set sim.position=-24mm --set limits.travel=23mm --from=-22mm"
FLEXURE = "--set loop.rate=2000 --no-plot --clock virtual --size 50um"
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
    "move": f"move {RUN} --by 1mm --window 1um --duration 0.8 --out move",
    "hold": f"hold {RUN} {HUM} --duration 1.1 --out hold",
    "init of a homing rig": "init homing.yaml --template as-built",
    "home": f"home homing.yaml {HOMED} --out home",
    "init of a flexure": "init observer.yaml --template flexure",
    "step of an observer": f"step observer.yaml {FLEXURE} --window 1um --out observer",
    "tune of an observer": f"tune observer.yaml {FLEXURE} -o tuned-observer.yaml --out scratch",
    "export": "export step -o step.csv",
    "analyze a trace": "analyze step.csv",
    "analyze several": "analyze step hil",
    **{
        f"analyze {kind}": f"analyze {kind}"
        for kind in ("step", "campaign", "load-step", "tune", "move", "hold")
    },
}
ON_THE_WALL_CLOCK = {
    "jitter": f"jitter {SLOW} --duration 0.1 --max-late 1h --no-plot --out jitter",
    "jitter compared": "jitter --compare jitter --no-plot",
    "plant": "plant --port pty --duration 0.05",
    "doctor": "doctor",
    "doctor of a rig": f"doctor {SLOW}",
}


def public_objects():
    found = {
        f"{module}.{name}": getattr(import_module(module), name)
        for module in MODULES
        for name in import_module(module).__all__
    }
    for name in OTHER_NAMES:
        module, _, attribute = name.rpartition(".")
        found[name] = getattr(import_module(module), attribute)
    return found


def attributes(kind):
    """Of a class: what settle's part of it declares, or sets on `self`."""
    found = set()
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in ("controller", "hal", "sim"):
            found |= {*vars(base), *inspect.get_annotations(base)}
            found |= set(re.findall(r"self\.(\w+)(?=[^=(\n]* = )", inspect.getsource(base)))
    return {name for name in found if not name.startswith(("_", "model_", "test_", "harness"))}


def names():
    found = set(objects := public_objects())
    for name, value in objects.items():
        if inspect.isclass(value):
            found |= {f"{name}.{attribute}" for attribute in attributes(value)}
    for role, driver_class, drivers in (
        ("encoders", encoder_class, ENCODERS),
        ("coils", coil_class, DRIVERS),
    ):
        for driver in drivers:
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
    """With two captures, a retune and a trip. Return `status.state` as it was along the way."""
    faults = {"sim.faults": [{"kind": "stall", "at": 6, "duration": 0.5}]}
    config = controller.load_config(slow_config(), faults)
    with controller.LiveAxis(config, clock="virtual") as axis:
        states = [axis.status.state]
        axis.enable()
        states.append(axis.status.state)
        axis.move("20 um")
        axis.step("50 um", duration=0.8)
        axis.retune(settling_time=0.3, criterion=2, law="ipd", method="exact")
        axis.step("-50 um", duration=0.6)
        with suppress(controller.TripError):
            axis.wait(6)
        states.append(axis.status.state)
        axis.reset()
        states.append(axis.status.state)
        axis.save("live")
    return [*states, axis.status.state]


def stored_keys(folder):
    """Of the run folders under `folder`: each JSON file's keys, and each table's columns."""
    found = {path: key_paths(json.loads(path.read_text())) for path in folder.glob("*/*.json")}
    found |= {path: set(np.load(path).dtype.names) for path in folder.glob("*/samples.npy")}
    for path in folder.glob("*/cases.csv"):
        found[path] = set(path.read_text().splitlines()[0].split(","))
    return {str(path.relative_to(folder)): keys for path, keys in found.items()}
