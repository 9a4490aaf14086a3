"""The loop's process. One thread obeys the host process and spins; the other watches both."""

import gc
import os
import select
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from types import FrameType
from typing import Any

from controller.runtime.block import Block
from controller.runtime.engine import Engine
from controller.runtime.facts import Ending
from controller.runtime.view import LoopView
from controller.support.signals import STOP_SIGNALS
from hal.errors import DeviceError, SettleError

_WATCH_MS = 10
_ORPHAN_GRACE_S = 2.0
_FOREVER = 2**62


class Worker:
    def __init__(self, connection: Connection, block: Block) -> None:
        self._connection, self._block = connection, block
        self._signal_number: int | None = None
        self._engine: Engine | None = None
        self._is_orphan = False

    def serve(self) -> None:
        """Answer each request with its result, or with the error that it met."""
        engine = None
        try:
            self._engine = engine = Engine(self._connection.recv(), self._block, real_time=True)
            requests = {"open": engine.open, "reset": engine.reset}
            while (request := self._connection.recv()) != "close":
                self._connection.send(self._attempt(requests.get(request), engine))
        except (EOFError, ConnectionError):
            pass  # The host process is gone.
        finally:
            if engine:
                with suppress(DeviceError):
                    engine.close()

    def _attempt(self, request: Any, engine: Engine) -> Any:
        try:
            return request() if request else self._run(engine)
        except SettleError as error:
            return error
        except Exception as error:  # The host process must hear of a driver's bug, too.
            return DeviceError(f"a driver failed: {error!r}", "report this to the driver's author")

    def _run(self, engine: Engine) -> Ending:
        loop = self._block.loop
        if self._is_orphan or loop.stop or self._signal_number:
            return Ending(signal_number=self._signal_number)
        gc.disable()  # A collection between enabling and the first cycle would be a stall.
        try:
            engine.begin()
            while not engine.cycle(_FOREVER):
                pass
        finally:
            ending = engine.end()
            gc.enable()
        return replace(ending, signal_number=self._signal_number)

    def on_signal(self, number: int, _frame: FrameType | None) -> None:
        self._signal_number = self._signal_number or number
        self._block.loop.stop = 1

    def watch(self, thread: threading.Thread, host: int) -> None:
        """Return when the thread has finished, or has failed to after the host process's death."""
        hang_up = select.poll()
        hang_up.register(self._connection.fileno(), select.POLLRDHUP)
        while thread.is_alive():
            # A forked copy of the host process would keep the socket open, so watch the parent too.
            if hang_up.poll(_WATCH_MS) or os.getppid() != host:
                self._is_orphan, self._block.loop.stop = True, 1
                self._see_to_ending(thread)
                return

    def _see_to_ending(self, thread: threading.Thread) -> None:
        """The loop has until its own deadline, as long as it cycles."""
        loop, woke_ns, seen_s = self._block.loop, -1, 0.0
        deadline_s = time.monotonic() + LoopView(self._block).ending_left_s + _ORPHAN_GRACE_S
        while thread.is_alive():
            if loop.clock.now_ns != woke_ns:
                woke_ns, seen_s = int(loop.clock.now_ns), time.monotonic()
            if time.monotonic() > min(deadline_s, seen_s + _ORPHAN_GRACE_S):
                if self._engine and loop.powered:
                    with suppress(Exception):
                        self._engine.rescue()
                return
            thread.join(_WATCH_MS * 1e-3)


def main() -> None:
    host, socket_descriptor, block_descriptor = map(int, sys.argv[1:])
    connection = Connection(socket_descriptor)
    try:
        ring_rows, row = connection.recv()
    except (EOFError, ConnectionError):
        return  # The host process is gone.
    worker = Worker(connection, Block(ring_rows, block_descriptor, row))
    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, worker.on_signal)
    thread = threading.Thread(target=worker.serve, name="loop", daemon=True)
    thread.start()
    worker.watch(thread, host)
    os._exit(0)  # The devices are closed, and tearing down the compiler takes long.
