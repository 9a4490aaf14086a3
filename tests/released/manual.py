"""What a release's manual shows, which is all that later code must keep. Only `record` uses it."""

import re
from functools import cache
from inspect import Parameter
from pathlib import Path

import controller

CHECKOUT = Path(controller.__file__).parents[1]

# The manual has each of these words, but for something else. `()` marks arguments.
_NAMESAKES = {
    "Checkup": "link to_dict",
    "Design": "model response spec linear",
    "Identification": "config gains own",
    "Law": "layout",
    "Linear": "kr",
    "Linear()": "kr",
    "Plant": "plant resonances",
    "Poles": "order settling_time_s",
    "Positioner": "axis",
    "Reading": "dtype over",
    "Signals": "dtype over",
    "StateSpace": "a b c d poles response",
    "Sweep": "folder keys limits notes to_dict",
    "Trace": "injected_v notes output_v path period_s phase reference",
    "Tuning": "before",
    "Coil": "lockstep simulated",
    "Encoder": "lockstep simulated",
    "EncoderPort": "noise_m",
    "Bench": "setup",
    "Harness": "io_ns pacing samples setup bench coil encoder stop reading",
    "load_run()": "path",
    "export()": "run path progress",
    "compare_timing()": "runs",
    "exact_ratio()": "criterion_percent",
    "formula_ratio()": "criterion_percent",
    "Harness()": "bench",
    "StateSpace()": "a b c d",
    "over()": "offset",
    "reader()": "state",
    "writer()": "state",
    "pacer()": "state",
}
# The manual shows no script that makes one of these.
_MADE_BY_SETTLE = {
    *("Coil", "CoilOptions", "Config", "Encoder", "EncoderOptions", "Plant", "Poles", "Run"),
    *("StepMetrics", "Trace", "InputError", "Interrupted", "RefusedError", "SettleError"),
    "TripError",
}
# These tell of every command's keys. A command's own page, and some keys' own, tell of more.
_SHARED_PAGES = ("commands", "data", "python")
_OWN_PAGES = {
    "campaigns": ("campaign", "load-step", "sweep"),
    "commissioning": ("identify", "tune"),
    "config": ("gains",),
    "hil": ("hil", "plant"),
    "homing": ("home",),
    "moves": ("move", "hold"),
    "pc-setup": ("jitter", "doctor", "timing"),
    "scope": ("live",),
    "traces": ("analyze",),
    "*": ("config", "devices"),
}


@cache
def words(page="*"):
    """Those that are set as code. A flag also counts as the keyword of its name."""
    docs, code = CHECKOUT / "docs", []
    for path in docs.rglob(f"{page}.md"):
        code += re.findall(r"```.*?```|`[^`]+`", path.read_text(), re.DOTALL)
    if page == "*":
        code += [path.read_text() for path in docs.rglob("*.py")]
    flags = re.findall(r"(?<![\w-])--?[a-z][\w-]*", text := " ".join(code))
    keywords = (flag.lstrip("-").replace("-", "_") for flag in flags)
    return {*re.findall(r"\w+", text), *flags, *keywords}


def _shows(owner, word):
    return word in words() and word not in _NAMESAKES.get(owner, "").split()


def names(found, exported):
    """The manual calls all of `controller.__all__` and `hal.__all__` public."""
    return {name for name in found if name in exported or _shows(*re.split(r"\.|: ", name)[-2:])}


def flags(found):
    return {flag for flag in found if flag.split()[1] in words()}


def signatures(found, shown_names):
    return {
        name: _signature(owner, signature)
        for name, signature in found.items()
        if name in shown_names and (owner := name.rpartition(".")[2]) not in _MADE_BY_SETTLE
    }


def _signature(owner, signature):
    """Where the manual does not name an argument, only a required one's place is kept."""
    kept, has_gap = [], False
    for one in signature.parameters.values():
        if one.kind is one.VAR_KEYWORD or _shows(f"{owner}()", one.name):
            is_moved = has_gap and one.kind is one.POSITIONAL_OR_KEYWORD
            kept.append(one.replace(kind=one.KEYWORD_ONLY) if is_moved else one)
        elif one.default is one.empty:
            kept = [each.replace(kind=Parameter.POSITIONAL_ONLY) for each in (*kept, one)]
        else:
            has_gap = True
    return signature.replace(parameters=kept)


def keys(found, topic):
    """Of the key paths in a command's JSON, those of which the pages on `topic` name every part."""

    def is_shown(path):
        parts = path.split(".")
        own = [page for page, topics in _OWN_PAGES.items() if {topic, *parts} & set(topics)]
        return set(parts) <= set().union(*map(words, (*_SHARED_PAGES, *own)))

    return {path for path in found if path.startswith("exit code") or is_shown(path)}
