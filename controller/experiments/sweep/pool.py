"""A function over many items on every core, with the results in order and no process left over."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from typing import TypeVar

from controller.support.errors import RefusedError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_IN_A_BATCH = 20


def map_on_cores(
    function: Callable[[_Item], _Result], items: Sequence[_Item], workers: int
) -> Generator[_Result, None, None]:
    """Close the iterator to end the workers at once."""
    # The first item runs here, and the forks inherit all that it imported, compiled and cached.
    yield from map(function, items[:1])
    rest = items[1:]
    workers = min(workers, len(rest))
    if workers < 2:
        yield from map(function, rest)
        return
    size = min(max(len(rest) // (8 * workers), 1), _MOST_IN_A_BATCH)
    with ExitStack() as stack:
        watched, held = os.pipe()
        stack.callback(os.close, watched)
        fork = multiprocessing.get_context("fork")
        pool = stack.enter_context(ProcessPoolExecutor(workers, fork, _start, (watched, held)))
        stack.callback(os.close, held)
        try:
            starts = range(0, len(rest), size)
            batches = [pool.submit(_run, function, rest[at : at + size]) for at in starts]
            for batch in batches:
                yield from batch.result()
        except (BrokenProcessPool, OSError) as error:
            raise RefusedError(
                f"a worker failed: {error}", "memory may have run out; try fewer --workers"
            ) from None
        pool.shutdown()


def _run(function: Callable[[_Item], _Result], batch: Sequence[_Item]) -> list[_Result]:
    return list(map(function, batch))


def _start(watched: int, held: int) -> None:
    """A worker lives until the parent's end of the pipe closes, by choice or by its death."""
    os.close(held)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        os.read(watched, 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
