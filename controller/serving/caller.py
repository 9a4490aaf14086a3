"""A client, as the server sees it: what it asks for, where it stands, and whether it is there."""

import os
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from controller.serving.wire import Message, Wire
from controller.support.errors import InputError
from controller.support.files import working_in
from controller.support.signals import STOP_SIGNALS

_POLL_S = 0.02


class Caller:
    def __init__(self, wire: Wire, request: Message) -> None:
        """Raises EOFError for a request that no settle would send."""
        words, directory, umask = map(request.get, ("words", "directory", "umask"))
        if not (isinstance(words, list) and words and all(map(_is_text, [*words, directory]))):
            raise EOFError
        if not (isinstance(umask, int) and 0 <= umask <= 0o777):
            raise EOFError
        self.wire, self._directory, self._umask = wire, str(directory), umask
        self.words: list[str] = words
        self.signal_number: int | None = None  # that the client got while it was watched
        self._answers: queue.Queue[bool] = queue.Queue(1)

    @contextmanager
    def surroundings(self) -> Iterator[None]:
        """Give the whole process the client's directory and umask, for the command's files."""
        with ExitStack() as stack:
            try:
                stack.enter_context(working_in(self._directory))
            except OSError as error:
                raise InputError(
                    f"the server cannot enter {self._directory}: {error.strerror}",
                    "give the command from a directory that it can see",
                ) from None
            stack.callback(os.umask, os.umask(self._umask))
            yield

    @contextmanager
    def watched(self, on_leaving: Callable[[int | None], None]) -> Iterator[None]:
        """`on_leaving` is told the signal that the client got, or None if it is gone."""
        is_over = threading.Event()

        def listen() -> None:
            number = self._next_signal()
            if not is_over.is_set():
                self.signal_number = number
                on_leaving(number)

        (listener := threading.Thread(target=listen, name="caller", daemon=True)).start()
        try:
            yield
        finally:
            is_over.set()
            self.wire.stop_receiving()
            listener.join()

    def agrees(self, summary: str, question: str, is_moot: Callable[[], bool]) -> bool:
        """Put a question to the person at the client, while it is `watched`."""
        with suppress(queue.Empty):  # An answer that came before its question is none.
            self._answers.get_nowait()
        self.wire.send(ask=[summary, question])
        while not is_moot():
            self.wire.flush(0.0)
            with suppress(queue.Empty):
                return self._answers.get(timeout=_POLL_S)
        return False

    def _next_signal(self) -> int | None:
        with suppress(EOFError, queue.Full):
            while "agreed" in (message := self.wire.receive() or {}):
                self._answers.put_nowait(message["agreed"] is True)
            return next((int(each) for each in STOP_SIGNALS if each == message.get("signal")), None)
        return None


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value
