"""What goes through the socket: one JSON object on each line, and so never anything but data.

The client sends `words`, `directory` and `umask`; later perhaps `agreed`, or `signal`.
The server sends any number of `progress`, `tell`, `ask` and `out`, and at last `exit_code`.
"""

import json
import select
import socket
import time
from contextlib import suppress
from typing import Any

# The longest command is a campaign of 5000 sizes, at some 30 bytes each.
MOST_REQUEST_BYTES = 256 << 10
_PIECE_BYTES = 1 << 16

Message = dict[str, Any]


class Wire:
    """One thread may send while another receives. Sending never waits, and never raises."""

    def __init__(self, connection: socket.socket, most_bytes: float) -> None:
        """`most_bytes` bounds a message that is received."""
        self._connection, self._most_bytes = connection, most_bytes
        self._received, self._unsent = bytearray(), bytearray()

    @property
    def is_backed_up(self) -> bool:
        return bool(self._unsent)

    def send(self, **message: Any) -> None:
        self._unsent += json.dumps(message).encode() + b"\n"
        self.flush(0.0)

    def flush(self, patience_s: float) -> None:
        """Send what is left, until the other end has read nothing for this long."""
        while self._unsent:
            try:
                flags = socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL
                del self._unsent[: self._connection.send(self._unsent[:_PIECE_BYTES], flags)]
            except BlockingIOError:
                if not self._becomes(select.POLLOUT, patience_s):
                    return
            except OSError:  # Whoever receives finds out.
                self._unsent.clear()

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """None after the timeout. Raises EOFError once the other end is gone, or talks nonsense."""
        until_s, searched = time.monotonic() + (timeout_s or 0.0), 0
        while (end := self._received.find(b"\n", searched)) < 0:
            if (searched := len(self._received)) > self._most_bytes:
                raise EOFError
            left_s = None if timeout_s is None else max(until_s - time.monotonic(), 0.0)
            if not self._becomes(select.POLLIN, left_s):
                return None
            with suppress(OSError):
                self._received += self._connection.recv(_PIECE_BYTES)
            if len(self._received) == searched:
                raise EOFError
        line = self._received[:end]
        del self._received[: end + 1]
        with suppress(ValueError, RecursionError):
            if end <= self._most_bytes and isinstance(message := json.loads(line), dict):
                return message
        raise EOFError

    def stop_receiving(self) -> None:
        """A thread that is receiving gets its EOFError."""
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_RD)

    def _becomes(self, event: int, timeout_s: float | None) -> bool:
        poll = select.poll()
        poll.register(self._connection, event)
        return bool(poll.poll(None if timeout_s is None else 1e3 * timeout_s))
