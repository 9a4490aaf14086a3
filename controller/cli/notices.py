"""The API's warnings on the command line: a notice is a note, and an unsaved file a failure."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from controller.support.errors import Notice, SaveError, SaveWarning

# Of the running command. Its result is printed all the same, without naming these files.
unsaved: list[SaveError] = []


@contextmanager
def noticing(tell_notes: Callable[[list[str]], None]) -> Iterator[None]:
    told: set[str] = set()
    show_other = warnings.showwarning

    def show(warning: Warning | str, *details: Any, **more: Any) -> None:
        if isinstance(warning, SaveWarning):
            unsaved.append(warning.error)
        elif not isinstance(warning, Notice):
            show_other(warning, *details, **more)
        elif str(warning) not in told:
            told.add(str(warning))
            tell_notes([str(warning)])

    with warnings.catch_warnings(action="always", category=Notice):
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        finally:
            unsaved.clear()
