"""The server of `--axis`: it runs a client's command as `settle` itself would, on its own axis."""

import gc
import os
import time
import traceback
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from types import ModuleType

from controller.axis.live import LiveAxis
from controller.cli import options
from controller.cli.console import Console
from controller.cli.main import concluded, parse
from controller.cli.status import standing
from controller.config.load import Source
from controller.experiments.loan import Loan
from controller.plots.figures import load_plotting
from controller.runtime.facts import setup_of
from controller.runtime.launch import launched_ahead
from controller.serving.address import claim_name, listening
from controller.serving.caller import Caller
from controller.serving.same_rig import on_the_same_rig
from controller.serving.served import ServedAxis
from controller.serving.server import taking_calls
from controller.support.errors import InputError, Interrupted, RefusedError, TripError
from hal.claims import signpost
from hal.errors import SettleError
from hal.rig import Rig

_PROGRESS_EVERY_S = 0.05  # twice as often as a terminal is redrawn


@contextmanager
def served_as(name: str, axis: LiveAxis, console: Console) -> Iterator[ServedAxis]:
    """Open the axis, and take commands for it. Leaving parks it."""
    is_real_time = axis._session.clock == "realtime"
    axis._source = _anchored(axis._source)
    with ExitStack() as stack:
        waiting = partial(console.progress, f"waiting for the last server of `{name}` to end", None)
        lock = stack.enter_context(claim_name(name, waiting))
        console.progress("compiling the loop and opening the devices", None)
        if is_real_time:  # If this process is killed, the next one waits for the loop to park.
            stack.enter_context(launched_ahead(holding=[lock]))
        load_plotting()
        served = ServedAxis(name, stack.enter_context(axis))
        sensors = {key: sensor.options for key, sensor in axis.config.sensors.items()}
        for device in Rig(setup_of(axis.config, real_time=is_real_time), sensors).devices:
            stack.enter_context(signpost(device, name))
        gc.freeze()  # Or the collection after each call would search all the libraries.
        stack.callback(gc.unfreeze)
        listener = stack.enter_context(listening(name))
        stack.enter_context(taking_calls(listener, partial(_answer, served)))
        stack.callback(served.close)
        yield served


class _CallersConsole(Console):
    def __init__(self, caller: Caller, served: ServedAxis) -> None:
        super().__init__(as_json="--json" in caller.words)
        self._caller, self._served = caller, served
        self.is_moot: Callable[[], bool] = lambda: True  # a question

    def output(self, text: str) -> None:
        self._answered, self._stage = True, ""
        self._caller.wire.send(out=text)

    def tell(self, text: str) -> None:
        self._stage = ""
        self._caller.wire.send(tell=text)

    def progress(self, stage: str, share: float | None) -> None:
        wire, now_s = self._caller.wire, time.monotonic()
        is_due = now_s - self._drawn_s > _PROGRESS_EVERY_S and not wire.is_backed_up
        if stage != self._stage or is_due:
            self._stage, self._drawn_s = stage, now_s
            wire.send(progress=[stage, share and float(share)])

    def ask(self, summary: str, question: str = "Enable the coil?") -> bool:
        return self._caller.agrees(summary, question, self.is_moot)

    def fail(self, error: SettleError | Interrupted) -> int:
        if isinstance(error, RefusedError) and self._caller.signal_number:  # It was that halt.
            error = Interrupted(self._caller.signal_number)
        if isinstance(error, TripError) and self._served.axis.status.trip:
            error.remedy += f"; then run `settle reset --axis {self._served.name}`"
        return super().fail(error)


def _answer(served: ServedAxis, caller: Caller) -> int:
    console = _CallersConsole(caller, served)
    try:
        command, arguments = parse(caller.words, clock=served.axis._session.clock)
        if getattr(arguments, "axis", None) != served.name:
            raise InputError(f"this command is not for the axis `{served.name}`", "run it alone")
        if hasattr(command, "act"):
            return int(command.act(served, caller, console))
        with served.lent(f"settle {caller.words[0]}") as loan:
            console.is_moot = lambda: loan.is_cancelled
            with caller.watched(loan.cancel), caller.surroundings():
                code = concluded(partial(_run, command, arguments, served, loan, console), console)
        if loan.is_cancelled:
            console.tell(f"The axis `{served.name}` is {standing(served.axis.status)}.")
        return code
    except (SettleError, Interrupted) as error:
        return console.fail(error)
    except SystemExit:  # --help, which a client answers by itself
        return 0
    except Exception as error:  # The server and its axis outlive a bug in one command.
        traceback.print_exc()
        remedy = "report it, with what the server's terminal shows"
        return console.fail(TripError(f"the command failed in the server: {error!r}", remedy))


def _run(
    command: ModuleType, arguments: Namespace, served: ServedAxis, loan: Loan, console: Console
) -> int:
    axis, clock = served.axis, served.axis._session.clock
    if arguments.clock != clock:
        raise RefusedError(
            f"--clock {arguments.clock}, but the axis `{served.name}` runs on the {clock} clock",
            "leave out --clock, or --axis",
        )
    arguments.source = on_the_same_rig(options.source(arguments, axis._source), axis, served.name)
    with loan.in_force(_anchored(arguments.source)):
        return int(command.execute(arguments, console))


def _anchored(source: Source) -> Source:
    """So that its name leads to the same file from any client's directory."""
    return replace(source, name=os.path.realpath(source.name)) if source.text else source
