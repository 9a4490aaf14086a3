"""Taking calls. Each has a thread of its own, so that none can hold up a halt."""

import ctypes
import gc
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from controller.serving.address import is_own_user
from controller.serving.caller import Caller
from controller.serving.wire import MOST_REQUEST_BYTES, Wire

_REQUEST_S = 10.0  # A client sends it at once, so this need only outlast a stall of the PC.
_M_ARENA_MAX = -8
_UNREAD_S = 60.0  # for which a result that outgrows the socket's buffer waits for its client
_LAST_WORDS_S = 5.0  # for the clients to be told of the server's end
_RETRY_S = 0.05


@contextmanager
def taking_calls(listener: socket.socket, answer: Callable[[Caller], int]) -> Iterator[None]:
    """`answer` does what a caller asks, and returns the exit code."""
    calls: list[threading.Thread] = []
    is_closing = threading.Event()

    def accept() -> None:
        while not is_closing.is_set():
            try:
                connection, _ = listener.accept()
                call = threading.Thread(target=_attend, args=(connection, answer), daemon=True)
                call.start()
            except (OSError, RuntimeError):  # Closing; or out of descriptors or threads, for now.
                is_closing.wait(_RETRY_S)
            else:
                calls[:] = [*filter(threading.Thread.is_alive, calls), call]

    # glibc gives calls that overlap a heap each, and each then keeps a plot's worth of memory.
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    (acceptor := threading.Thread(target=accept, name="server", daemon=True)).start()
    try:
        yield
    finally:
        is_closing.set()
        listener.shutdown(socket.SHUT_RDWR)
        acceptor.join()
        until_s = time.monotonic() + _LAST_WORDS_S
        for call in calls:
            call.join(max(until_s - time.monotonic(), 0.0))


def _attend(connection: socket.socket, answer: Callable[[Caller], int]) -> None:
    with connection, suppress(EOFError):
        wire = Wire(connection, MOST_REQUEST_BYTES)
        if is_own_user(connection) and (request := wire.receive(_REQUEST_S)):
            wire.send(exit_code=answer(Caller(wire, request)))
            wire.flush(_UNREAD_S)
    gc.collect()  # A plot is a cycle of references, which keeps its run's samples mapped.
