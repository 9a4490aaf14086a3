"""The ring's reader: it hands the rows to sinks, at its own pace."""

import threading
from collections.abc import Callable, Sequence

import numpy as np

from controller.kernel.rows import Rows, Sink
from controller.runtime.block import Block
from hal.records import order_memory

_DRAIN_EVERY_S = 0.02
_MOST_ROWS_AT_ONCE = 1 << 16


class Thinned:
    """A sink that hands one row in `every` on to another."""

    def __init__(self, sink: Sink, every: int) -> None:
        self._sink, self._every, self._skip = sink, every, 0

    def add(self, rows: Rows) -> None:
        kept = rows[self._skip :: self._every]
        self._skip = (self._skip - len(rows)) % self._every
        if len(kept):
            self._sink.add(np.ascontiguousarray(kept))


class Recorder:
    """A sink that fails is dropped. Its rows count as lost, and `on_failure` is told."""

    def __init__(self, block: Block, sinks: Sequence[Sink], on_failure: Callable[[], None]) -> None:
        self.failure: Exception | None = None
        self.rows_lost = 0
        self._block, self._sinks, self._on_failure = block, list(sinks), on_failure
        self._finishing = threading.Event()
        self._thread: threading.Thread | None = None

    def start_thread(self) -> None:
        self._thread = threading.Thread(target=self._keep_draining, name="recorder", daemon=True)
        self._thread.start()

    def attach(self, sinks: Sequence[Sink]) -> None:
        self._sinks += sinks

    def detach(self, sinks: Sequence[Sink]) -> None:
        self._sinks = [sink for sink in self._sinks if sink not in sinks]

    def finish(self) -> None:
        self._finishing.set()
        if self._thread:
            self._thread.join()
        self.drain()

    def drain(self) -> None:
        loop, ring = self._block.loop, self._block.ring
        given, taken = int(loop.rows_given), int(loop.rows_taken)
        order_memory()
        while taken < given:
            first = taken % len(ring)
            rows = ring[first : first + min(given - taken, _MOST_ROWS_AT_ONCE)]
            for sink in tuple(self._sinks):
                try:
                    sink.add(rows)
                except Exception as error:  # No failure to record may stop the draining.
                    self.detach([sink])
                    self.failure = self.failure or error
                    self._on_failure()
            if self.failure:
                self.rows_lost += len(rows)
            taken += len(rows)
            order_memory()
            loop.rows_taken = taken

    def _keep_draining(self) -> None:
        while not self._finishing.wait(_DRAIN_EVERY_S):
            self.drain()
