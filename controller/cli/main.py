"""`settle`. A command's module is imported only when it runs, so that help comes at once."""

import argparse
import gc
import os
import re
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from controller.cli.console import Console
from controller.cli.notices import noticing, unsaved
from controller.support.errors import InputError, Interrupted
from hal.errors import SettleError, suggest

# Each is a module here, with `configure(parser)` and `execute(arguments, console) -> exit code`.
# One that only a server can run has `act(served, caller, console)` in place of `execute`.
COMMANDS = {
    "init": "write a commented config to start from",
    "schema": "print the config's JSON Schema, for editors",
    "formula": "the settling-time formulae against the exact function",
    "design": "gains and margins from a settling time",
    "home": "find the end stop, switch or index that positions count from",
    "step": "run a step test",
    "move": "move as fast as the limits allow, into a window",
    "follow": "follow a path, a sine or a scan, and learn it",
    "hold": "measure how still the slider stands, and what shakes it",
    "analyze": "judge stored runs, or traces from other instruments",
    "export": "write a run as CSV, MAT or Parquet",
    "scope": "hold position and serve a live page",
    "serve": "keep the axis on, for commands that have --axis NAME",
    "status": "say how a served axis stands",
    "halt": "bring a served axis to rest, and hold it",
    "park": "set a served axis down, and switch it off",
    "reset": "acknowledge a served axis's trip",
    "identify": "measure the rig's frequency response, gain and delay",
    "tune": "identify, design and correct until the step meets the spec",
    "campaign": "repeated steps both ways, with limits to pass",
    "qualify": "measure what a data sheet states, and write a report",
    "load-step": "push the slider, and measure deviation and recovery",
    "sweep": "simulate a step over a grid of values or random tolerances",
    "hil": "a step test against the simulated plant behind a real driver",
    "plant": "serve the simulated rig on a serial port",
    "jitter": "measure the loop's timing",
    "doctor": "check this PC, and a config's devices",
    "manual": "print a page of the manual, such as one that a message cites",
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # With the usual 700, collecting slows the imports.
_EXIT_CODES = """exit codes: 0 done; 1 did not settle or missed a check; 2 bad input, refused
before enabling, or not saved; 3 trip or device fault; 128+n after signal n"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message, f"see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    console = Console(as_json="--json" in words)
    return concluded(lambda: _dispatch(words, console), console)


def concluded(command: Callable[[], int], console: Console) -> int:
    """Run it, report its notices and its errors, and return the exit code."""
    with noticing(console.notes):
        try:
            code = command()
        except (SettleError, Interrupted) as error:
            code = console.fail(error)
        except KeyboardInterrupt:
            code = console.fail(Interrupted(signal.SIGINT))
        return max([code, *map(console.fail, list(unsaved))])


def run() -> NoReturn:
    """The whole process."""
    # No matrix here is large, and idle BLAS threads would spin on the loop's core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    code = main()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A second Ctrl-C has nothing left to stop.
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    if code > 128:
        os._exit(code)  # All is safe and saved, and the interpreter is slow to wind down.
    gc.freeze()  # Or it would first search all of matplotlib for garbage.
    sys.exit(code)


def _dispatch(words: list[str], console: Console) -> int:
    if words[:1] == ["--json"]:
        words = [*words[1:], "--json"]
    name = words[0] if words else "--help"
    if name in ("-h", "--help"):
        listed = "\n".join(f"  {command:<11}{summary}" for command, summary in COMMANDS.items())
        print(
            "usage: settle COMMAND [--help] ...\n\nFrom a settling time to a measured step.\n\n"
            f"commands:\n{listed}\n\n{_EXIT_CODES}"
        )
        return 0
    if name == "--version":
        print(f"settle {import_module('importlib.metadata').version('settle-rt')}")
        return 0
    command, arguments = parse(words)
    if getattr(arguments, "axis", None) is not None:
        from controller.cli.forwarding import forward

        return forward(arguments.axis, words, console)
    return int(command.execute(arguments, console))


def parse(words: list[str], **defaults: str) -> tuple[ModuleType, argparse.Namespace]:
    """The module of the command that the first word names, and its arguments."""
    if (name := words[0]) not in COMMANDS:
        raise InputError(f"there is no command {name!r}", suggest(name, COMMANDS))
    command = import_module(f"controller.cli.{name.replace('-', '_')}")
    parser = _Parser(f"settle {name}", description=command.__doc__, allow_abbrev=False)
    command.configure(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, in SI units")
    # By itself argparse takes `-10um` and `-1e-5` for options.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.set_defaults(**defaults)
    return command, parser.parse_args(words[1:])
