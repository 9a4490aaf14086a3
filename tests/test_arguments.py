"""Any numeric argument of the public API gives the plain number's result, or a clear error.

The arguments are found from the signatures, so a new one fails here until it has a usual value.
"""

import dataclasses
import inspect
import itertools
import math
import re
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import controller
from controller import InputError, LiveAxis, RefusedError, Run, TripError
from controller.experiments.procedure import Procedure
from controller.runs.folder import to_json
from sim.hil.settings import Impairments
from tests.released.survey import RESULTS, slow_config

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CONFIG = slow_config()
HOMED = controller.load_config(
    None,
    {
        "loop.rate": 5000,
        "limits.travel": "1 mm",
        "sim.end_stops": ["-2 mm", "2 mm"],
        "homing": {"method": "stop", "position": "-2 mm"},
    },
)
RUN = {"clock": "virtual", "save": False}
ONLY_SETTLE_MAKES = {*RESULTS, "Run", "StepMetrics", "Trace", "TraceIdentification", "Interrupted"}
# The parts of a law of the user's own. settle calls these, with numbers that it has checked.
LAW_PARTS = {"Law", "Plant", "StateSpace"}
# These hand their keywords to `step` and to the same check as `serve_plant`, and start a process.
PASSED_ON = {"hil.arguments", "HilRig.step.arguments", "HilRig.impairments"}
# These go to `quantity` and to numpy, key by key.
PASSED_ON |= {"Positioner.prepare.value", "Positioner.positions_at.timestamps"}
PASSED_ON |= {"follow.path", "LiveAxis.follow.path"}
# These go to the same checks as `campaign`'s, and each run is long.
PASSED_ON |= {"qualify.limits", "qualify.start", "qualify.window"}

# By the argument's name, or by `function.name`.
USUAL = {
    "acceleration": 1,
    "amplitude": 0.25,
    "band": 1e-6,
    "baseline": 0,
    "baud": 115200,
    "burst": 0.001,
    "by": 5e-5,
    "column": 2,
    "corrupt": 1,
    "criterion": 2,
    "criterion_percent": 2,
    "delay": 0.001,
    "drop": 1,
    "duplicate": 1,
    "duration": 1,
    "end": 1,
    "excursion": 1e-4,
    "filter": 0.002,
    "force": 0.01,
    "frequency": 2,
    "gains": 40,
    "grid": 3,
    "history": 5,
    "input": 3,
    "learn": 1,
    "max_deviation": 1,
    "max_late": 1,
    "max_missed": 1,
    "max_overshoot": 1,
    "max_p99": 1,
    "max_recovery_time": 1,
    "max_settling_time": 1,
    "order": 127,
    "overrides": 4,
    "overshoot": 5,
    "period": 0.5,
    "position": 2,
    "reference": 3,
    "reorder": 1,
    "repeats": 1,
    "run": 1,
    "samples": 2,
    "scan": 5e-5,
    "seed": 7,
    "settling_time": 0.5,
    "since": 0,
    "sine": 5e-5,
    "size": 5e-5,
    "sizes": 5e-5,
    "speed": 0.01,
    "start": 0,
    "step": 1,
    "step_at": 0,
    "target": 1,
    "time": 1,
    "time_scale": 2,
    "to": 5e-5,
    "tolerance": 5,
    "tolerances": 1,
    "unplug_at": 1,
    "window": 1e-6,
    "workers": 1,
}
CONTAINERS = {
    "gains": lambda number: {"kd": number},
    "grid": lambda number: {"plant.mass": [number]},
    "overrides": lambda number: {"plant.mass": number},
    "tolerances": lambda number: {"sim.mass": number},
}
EXTREMES = [0, -1, 5e-324, 1e-50, -1e-50, 1e50, -1.7e308, 2**63, 10**5000, math.inf, math.nan]
TYPES = [np.float64, np.float32, np.float16, np.longdouble, np.array, Fraction, Decimal]
WHOLE_TYPES = [np.int64, np.int8, np.uint8, np.uint64]


def on_axis(method, **usual):
    """The axis must still be able to save afterwards, also after a refusal."""

    def call(**given):
        with LiveAxis(CONFIG, clock="virtual", history=5) as axis:
            axis.enable()
            try:
                answer = getattr(axis, method)(**(usual | given))
            finally:
                saved = axis.save(f"saved-{next(COUNT)}")
            return answer, saved, (saved.folder / "config.yaml").read_text()

    return call


def started(method):
    def call(**given):
        with LiveAxis(HOMED, clock="virtual") as axis:
            getattr(axis, method)(**given)
            return axis.latest()

    return call


def positioned(method):
    def call(to=5e-5, **given):
        with LiveAxis(CONFIG, clock="virtual", history=5) as axis:
            axis.enable()
            if move := getattr(controller.Positioner(axis, **given), method)(to):
                move.exception(60)
            return axis.latest()

    return call


def opened(**given):
    with LiveAxis(CONFIG, clock="virtual", **given) as axis:
        return axis.latest()


def served(**given):
    """Ends as soon as it has begun to serve, since any duration is allowed."""

    def stop(_port):
        raise StopIteration

    on_card = given.keys() & {"duplicate", "reorder"}
    place = {"link": "hostmot2", "listen": "127.0.0.1:0"} if on_card else {"port": "pty"}
    with pytest.raises(StopIteration):
        controller.serve_plant(CONFIG, ready=stop, **place, **given)


def timed(**given):
    with pytest.MonkeyPatch.context() as patch:
        virtual = lambda kind, rig, _clock, *rest: Procedure(kind, rig, "virtual", *rest)  # noqa: E731
        patch.setattr("controller.experiments.jitter.measure.Procedure", virtual)
        return controller.jitter(CONFIG, **{"duration": 1, "save": False} | given).info["jitter"]


def followed(**given):
    usual = {"sine": 5e-5, "frequency": 2}
    if given.keys() & {"scan", "speed"}:
        usual = {"scan": 5e-5, "speed": 1e-3}
    if given.keys() & {"column", "time_scale"}:
        Path("path.csv").write_text("time (s),position (um)\n0,0\n1,50\n")
        usual = {"path": "path.csv"}
    return controller.follow(CONFIG, **usual | given, **RUN)


def trace():
    rows = (f"{n},{1 - 0.5 ** max(n - 5, 0)},{int(n >= 5)}\n" for n in range(40))
    Path("trace.csv").write_text("time (s),position (m),reference (m)\n" + "".join(rows))
    return "trace.csv"


COUNT = itertools.count()
CALLS = {
    "LiveAxis": opened,
    **{f"LiveAxis.{name}": on_axis(name) for name in ("latest", "retune", "step", "wait")},
    **{f"LiveAxis.{name}": on_axis(name) for name in ("jog", "set_position")},
    "LiveAxis.move": lambda **given: on_axis("move")(
        **({} if "to" in given else {"by": 5e-5}) | given
    ),
    "LiveAxis.follow": on_axis("follow", path=([0, 1], [0, 5e-5])),
    "follow": followed,
    **{f"LiveAxis.{name}": started(name) for name in ("enable", "home")},
    "Positioner": positioned("set"),
    **{f"Positioner.{name}": positioned(name) for name in ("check_value", "set")},
    "analyze": lambda **given: controller.analyze(trace(), **given),
    "campaign": partial(controller.campaign, CONFIG, sizes=5e-5, repeats=1, **RUN),
    "design_loop": partial(controller.design_loop, CONFIG),
    "exact_ratio": partial(controller.exact_ratio, order=3, criterion_percent=5),
    "formula_ratio": partial(controller.formula_ratio, order=3, criterion_percent=5),
    "home": partial(controller.home, HOMED, **RUN),
    "hold": partial(controller.hold, CONFIG, **RUN),
    "identify": partial(controller.identify, CONFIG, **RUN),
    "jitter": timed,
    "load_config": partial(controller.load_config, None),
    "load_step": partial(controller.load_step, CONFIG, force=0.01, **RUN),
    "load_trace": lambda **given: controller.load_trace(trace(), **given),
    "move": lambda **given: controller.move(
        CONFIG, **({} if "to" in given else {"by": 5e-5}) | given, **RUN
    ),
    "serve_plant": served,
    "step": partial(controller.step, CONFIG, size=5e-5, **RUN),
    "sweep": partial(
        controller.sweep, CONFIG, tolerances={"sim.mass": 1}, samples=1, workers=1, save=False
    ),
    "tune": partial(controller.tune, CONFIG, tolerance=5, **RUN),
}


def public_functions():
    for name in sorted(set(controller.__all__) - LAW_PARTS):
        value = getattr(controller, name)
        if inspect.isfunction(value):
            yield name, value
            continue
        for method, function in inspect.getmembers(value, inspect.isfunction):
            if method == "__init__" and name not in ONLY_SETTLE_MAKES:
                yield name, function
            elif method[0] != "_" and function.__module__.startswith("controller"):
                yield f"{name}.{method}", function


def numeric_arguments():
    for name, function in public_functions():
        for key, parameter in inspect.signature(function).parameters.items():
            kind = str(parameter.annotation)
            numeric = re.search(r"\b(float|int|Any|Quantity)\b", kind) and "Callable" not in kind
            if numeric and f"{name}.{key}" not in PASSED_ON and key != "data":
                keys = Impairments.model_fields if key == "impairments" else [key]
                yield from ((name, each) for each in keys)


def essence(value):
    """What a result says, without the time and the place at which it was made."""
    if isinstance(value, Run):
        said = {key: item for key, item in value.info.items() if key != "started"}
        return essence(said), value.samples.tobytes()
    if isinstance(value, tuple):
        return tuple(map(essence, value))
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if hasattr(value, "to_dict"):
        return essence(value.to_dict())
    if dataclasses.is_dataclass(value):
        return essence(dataclasses.asdict(value))
    # The representation shows a numpy type that was let in, and the JSON that it can be saved.
    return repr(value), isinstance(value, dict) and to_json(value)


def outcome(name, key, number):
    given = CONTAINERS.get(key, lambda bare: bare)(number)
    try:
        return essence(CALLS[name](**{key: given}))
    except (InputError, RefusedError, TripError) as error:
        return type(error)


def disguised(number, kind):
    """`number` as that type, and the plain number that this then stands for."""
    with np.errstate(all="ignore"):
        value = kind(number)
    is_whole = isinstance(value, np.integer) or (kind is np.array and isinstance(number, int))
    return value, int(value) if is_whole else float(value)


@pytest.mark.parametrize(("name", "key"), list(numeric_arguments()))
def test_a_number_of_any_type_or_size_gives_the_plain_result_or_a_clear_error(name, key):
    assert name in CALLS, "say in CALLS how to call it"
    usual = USUAL.get(f"{name}.{key}", USUAL.get(key))
    assert usual is not None, "give it a value in USUAL"
    is_whole = isinstance(usual, int)
    fitting = [kind for kind in WHOLE_TYPES if is_whole and usual <= np.iinfo(kind).max]
    known = {}

    def check(value, number):
        if repr(number) not in known:
            known[repr(number)] = outcome(name, key, number)
        assert outcome(name, key, value) == known[repr(number)]

    @settings(max_examples=3)
    @example(fitting[0] if fitting else np.float32)
    @given(st.sampled_from(TYPES + fitting))
    def in_any_type(kind):
        check(*disguised(usual, kind))

    @settings(max_examples=3)
    @given(st.sampled_from([-1, 1]), st.integers(7, 320), st.sampled_from([-1, 1]))
    def of_any_size(sign, exponent, side):
        check(*disguised(float(f"{sign}e{side * exponent}"), np.float64))

    in_any_type()
    of_any_size()
    for extreme in EXTREMES:
        outcome(name, key, extreme)
    for no_number in (np.complex128(1j), np.timedelta64(1, "ns")):
        assert outcome(name, key, no_number) is InputError
    check(np.True_, True)


def test_the_search_finds_arguments_of_every_sort():
    found = set(numeric_arguments())
    assert {("step", "size"), ("LiveAxis.retune", "gains"), ("serve_plant", "baud")} <= found
    assert {name for name, _ in found} == set(CALLS)
