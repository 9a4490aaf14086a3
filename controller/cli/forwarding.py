"""The client of `--axis`: it hands the command to the server, and shows what comes back."""

import math
import os
import re
import time
from pathlib import Path

from controller.cli.console import Console
from controller.serving.address import connect
from controller.serving.wire import MOST_REQUEST_BYTES, Message, Wire
from controller.support.errors import InputError, Interrupted, TripError
from controller.support.signals import SignalGuard

_OWN_STREAM = re.compile(r"(?:^|=|^-o)(/dev/(?:stdin|stdout|stderr|tty|fd/\d+)|/proc/self/.*)$")
_POLL_S = 0.1
_HALTING_S = 10.0  # After a signal, a server that is silent for this long is given up.


def forward(name: str, words: list[str], console: Console) -> int:
    """Return the command's exit code. A signal halts the axis, and so does this process's death."""
    request = _request(words)
    with connect(name) as connection:
        wire = Wire(connection, math.inf)
        guard: SignalGuard = SignalGuard(lambda: wire.send(signal=guard.received))
        wire.send(**request)
        wire.flush(_HALTING_S)
        try:
            with guard.installed():
                while "ask" in (message := _show(wire, guard, console)):
                    wire.send(agreed=not guard.received and console.ask(*message["ask"]))
        except EOFError:
            raise TripError(
                f"the server of `{name}` ended before the command was done",
                "its loop parks by itself; see the server's terminal, and start it anew",
            ) from None
    code = int(message["exit_code"])
    if guard.received and code < InputError.exit_code:  # It came too late to cut the run short.
        raise Interrupted(guard.received)
    return code


def _request(words: list[str]) -> Message:
    for word in words:
        if stream := _OWN_STREAM.search(word):
            raise InputError(f"the server cannot reach this process's {stream[1]}", "use a file")
    if len(ascii(words)) > MOST_REQUEST_BYTES // 2:
        raise InputError("the command is too long for --axis", "split it in two")
    try:
        directory = Path.cwd()
    except OSError:
        raise InputError("the working directory is gone", "change to another") from None
    os.umask(umask := os.umask(0o077))
    return {"words": words, "directory": os.fspath(directory), "umask": umask}


def _show(wire: Wire, guard: SignalGuard, console: Console) -> Message:
    """Up to a question or the exit code, which is returned."""
    with guard.deferred():
        until_s = math.inf
        while True:
            message = wire.receive(_POLL_S) or {}
            if guard.received and (message or math.isinf(until_s)):
                until_s = time.monotonic() + _HALTING_S
            if guard.received and time.monotonic() > until_s:
                raise Interrupted(guard.received)
            if "progress" in message:
                console.progress(*message["progress"])
            elif "tell" in message:
                console.tell(message["tell"])
            elif "out" in message:
                console.output(message["out"])
            elif message:
                return message
