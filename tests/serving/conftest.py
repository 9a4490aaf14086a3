import json
import subprocess
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from controller import LiveAxis
from controller.cli.answering import served_as
from controller.cli.console import Console
from controller.config.load import Source
from tests.axis.rigs import plant
from tests.support import ROOT, SETTLE, wait_for


@pytest.fixture
def serve():
    """Serve an axis as `x` from this process, on the virtual clock, with its true plant in view."""

    def start(config=None, overrides=None, *, enables=True):
        if isinstance(config, str):
            config = ROOT / f"configs/{config}.yaml"
        source = Source.read(config, {"loop.rate": 10e3, **(overrides or {})})
        axis = LiveAxis(source, clock="virtual", history=1)
        served = stack.enter_context(served_as("x", axis, Console(as_json=False)))
        if enables:
            served.enable(True)
        served.truth, served.pause_at = plant(axis).truth, _pauser(axis)
        return served

    with ExitStack() as stack:
        start.end = stack.close
        yield start


def _pauser(axis):
    """Stand the clock still once a condition holds, until the axis is halted or `go` is set."""
    loop, pauses = axis._session._loop, []
    advance, loop._chunk = loop.advance, 200

    def advance_unless_paused():
        if pauses and pauses[0].condition():
            pause, stops = pauses.pop(), axis._segments.stops
            pause.reached.set()
            wait_for(lambda: pause.go.is_set() or axis._segments.stops != stops)
        advance()

    def pause_at(condition):
        events = {"reached": threading.Event(), "go": threading.Event()}
        pauses[:] = [SimpleNamespace(condition=condition, **events)]
        return pauses[0]

    loop.advance = advance_unless_paused
    return pause_at


@pytest.fixture
def spawn():
    """Start `settle … --json` as a process. `.finish()` gives its code, its JSON and its stderr."""

    def start(*words, **options):
        options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, **options}
        command = [*SETTLE, *map(str, words), "--json"]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)
        stack.enter_context(process)
        stack.callback(process.kill)

        def finish():
            out, err = process.communicate(timeout=120)
            assert "Traceback" not in err
            return SimpleNamespace(code=process.returncode, json=out and json.loads(out), err=err)

        process.finish = finish
        return process

    with ExitStack() as stack:
        yield start
