"""Wake-up lateness at 40 kHz under the scope, with and without a client, against the floor."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from benchmarks.common import page_client
from benchmarks.common.paced import PERIOD_NS, Lateness, floor
from benchmarks.common.report import (
    Report,
    UnavailableError,
    alternate,
    nanoseconds,
    percent,
    spread,
)
from benchmarks.lateness import judge_lateness
from controller import TripError
from controller.axis.live import LiveAxis

_FLOOR, _STREAMING = "empty C loop (floor)", "streaming client"
_CLIENTS = {"no client": None, _STREAMING: "page", "greedy client": "greedy"}
_COLUMNS = {"p50": "p50", "p99": "p99", "p999": "p99.9", "max": "max"}


def measure(quick: bool) -> Report:
    try:
        from controller.scope.server import listening, serving
    except ImportError as error:
        raise UnavailableError(f"{error.name} is not installed") from None
    duration_s, rounds = (0.3, 1) if quick else (1.0, 24)
    cores = os.sched_getaffinity(0)
    frames_per_s: dict[str, list[float]] = {name: [] for name in _CLIENTS}
    tripped: list[bool] = []

    def hold(name: str) -> Lateness:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            axis = stack.enter_context(LiveAxis())
            url = stack.enter_context(serving(axis, stack.enter_context(listening(0)), folder))
            with _client(url, _CLIENTS[name], cores, frames_per_s[name]), suppress(TripError):
                axis.enable()
                axis.step(duration=duration_s)
            tripped.append(axis.status.trip is not None)
            return Lateness.of(axis.latest(duration_s)["late_ns"], PERIOD_NS)

    contestants = {name: lambda name=name: hold(name) for name in _CLIENTS}
    results = alternate({_FLOOR: lambda: floor(duration_s), **contestants}, rounds)

    report = Report()
    report.note(
        f"Median (least – greatest) of {rounds} rounds of {duration_s:g} s. The streaming client "
        "asks as the page does, with a trigger armed and the spectrum shown; the greedy one asks "
        "for all the history without a pause. Each is a process on this PC that may use any "
        "core, and draws nothing."
    )
    report.table(
        ["lateness", *_COLUMNS.values(), "slots missed", "frames a second"],
        [
            [
                name,
                *(spread((getattr(one, key) for one in each), nanoseconds) for key in _COLUMNS),
                spread((one.missed for one in each), percent),
                spread(frames_per_s[name]) if frames_per_s.get(name) else "",
            ]
            for name, each in results.items()
        ],
    )
    report.note("The targets are for the streaming client.")
    medians = {"settle": results[_STREAMING], _FLOOR: results[_FLOOR]}
    judge_lateness(report, {name: Lateness.median(each) for name, each in medians.items()})
    report.target("no trip", f"{sum(tripped)} in {len(tripped)} runs", not any(tripped))
    return report


@contextmanager
def _client(url: str, manner: str | None, cores: set[int], rates: list[float]) -> Iterator[None]:
    if manner is None:
        yield
        return
    words = [sys.executable, "-P", page_client.__file__, url, manner]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as client:
        try:
            assert client.stdout
            if not client.stdout.read(1):
                raise RuntimeError("the client got no frame")
            os.sched_setaffinity(client.pid, cores)  # A child of ours would keep off the loop's.
            began_s = time.monotonic()
            yield
        finally:
            client.kill()
        elapsed_s = time.monotonic() - began_s
        rates.append(len(client.stdout.read()) / elapsed_s)
