"""Compiling the installed laws, and handing the loop their addresses."""

from functools import cache

from numba.core.errors import NumbaError

from controller.kernel.records import MOST_LAWS, Loop
from controller.support.errors import InputError
from controller.systems.law import Signals, law_class, law_names
from hal.native.jit import Entry


def link_laws(loop: Loop) -> dict[str, InputError]:
    """All of them, since a retune may change the law. Return why any of them cannot run."""
    failures = {}
    for index, name in enumerate(law_names()):
        try:
            if index >= MOST_LAWS:
                raise InputError(f"over {MOST_LAWS} laws are installed", "uninstall some")
            step, take_over = compiled_law(name)
            loop.law_step[index], loop.law_take_over[index] = step.address, take_over.address
        except InputError as error:
            failures[name] = error
        except (NumbaError, RuntimeError, TypeError) as error:
            failures[name] = InputError(
                f"the law {name!r} does not compile: {error}",
                "keep `step` and `take_over` to arithmetic on the gains, the state and the signals",
            )
    return failures


@cache
def compiled_law(name: str) -> tuple[Entry, Entry]:
    """Its `step` and its `take_over`."""
    law = law_class(name)
    arguments = law.layout(), law.State, Signals
    return Entry(law.step, arguments, "f8"), Entry(law.take_over, (*arguments, "f8"), None)
