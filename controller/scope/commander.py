"""Runs the page's commands in turn, ends them, and keeps the words that every tab shows."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from controller.axis.status import LiveStatus
from controller.scope.commands import Command, Context, Question
from controller.serving.served import ServedAxis
from controller.support.errors import Interrupted, RefusedError
from hal.errors import SettleError
from hal.units import format_quantity

_POLL_S = 0.005


class Message(NamedTuple):
    number: int = 0
    text: str = ""
    refused: bool = False
    state: str | None = None  # It is shown only while the axis is in this state.


class Commander:
    def __init__(self, context: Context, served: ServedAxis | None = None) -> None:
        """With `served`, other programs command the axis too, in turn with the page."""
        self.stops = self._commands = 0
        self._context, self._axis = context, context.axis
        # One move may still be finding out that another has replaced it.
        self._worker, self._ender = ThreadPoolExecutor(2), ThreadPoolExecutor(1)
        self._newest: Command | None = None
        self._command: Future[Any] | None = None
        self._ending: Future[None] | None = None
        self._doing, self._asked_to_park = "", False
        self._asking = threading.Lock()
        self._message = Message()
        self._served = served
        if served:
            served.doing_otherwise = lambda: self.doing and f"{self._doing.lower()} from the page"

    @property
    def revision(self) -> int:
        """Of what only a command can change."""
        return self._commands + (self._served.commands if self._served else 0)

    @property
    def _others_doing(self) -> str | None:
        return self._served.doing if self._served else None

    @property
    def doing(self) -> str | None:
        is_busy = any(work and not work.done() for work in (self._command, self._ending))
        return self._doing if is_busy else None

    def summary(self, status: LiveStatus) -> dict[str, Any]:
        number, text, refused, state = self._message
        shown = {"number": number, "text": text, "refused": refused}
        if state not in (None, status.state):
            shown |= {"text": "", "refused": False}
        if (other := self._others_doing) and not (self.doing or shown["refused"]):
            shown["text"] = f"Running {other} for another program …"
        with self._asking:
            self._asked_to_park &= status.state == "stopping" or self.doing is not None
            unasked = status.state == "stopping" and not self._asked_to_park
        if self._served:  # Another program may have asked.
            unasked &= self._axis._session.now.is_ending_for_good
        busy = self.doing or other
        return {"busy": busy, "stops": self.stops, "message": shown, "ends_unasked": unasked}

    def say(self, text: str, *, refused: bool = False, state: str | None = None) -> None:
        self._message = Message(self._message.number + 1, text, refused, state)

    def refuse(self, text: str) -> None:
        self.say(text, refused=True, state=self._axis.status.state)

    def forget_refusal(self) -> None:
        if self._message.refused:
            self.say("")

    def submit(self, command: Command, stops: float) -> Future[dict[str, Any]]:
        """`stops` is the count that the page knew: a STOP may overtake a command on its way."""
        replaces = command.gives_way and self._doing == command.doing
        # A queue would move it long after the click.
        if doing := self._others_doing or (None if replaces else self.doing):
            raise RefusedError(f"{doing.lower()} is still going on", "wait, or press STOP")
        self._doing, self._newest = command.doing, command
        self._command = self._worker.submit(self._run, command, stops)
        return self._command

    def _run(self, command: Command, stops: float) -> dict[str, Any]:
        if stops != self.stops:
            raise RefusedError("a stop came before the command began", "give it again")
        try:
            self.say(f"{command.doing} …")
            answer = command.run(self._context)
        except RefusedError:
            if self.stops == stops:
                raise
            return {"cancelled": True}  # The stop has its own words.
        except Interrupted as error:
            raise RefusedError(str(error), "start `settle scope` again") from None
        finally:
            self._commands += 1
        if isinstance(answer, Question):
            self.say("")
            return {"question": answer._asdict()}
        if self._newest is not command:
            return {"cancelled": True}
        self.say(answer, state=self._axis.status.state)
        return {"message": answer}

    def halt(self) -> Future[None]:
        """Come to rest and hold, whatever is going on."""
        return self._end("Stopping", self._axis.halt, self._await_rest)

    def switch_off(self) -> Future[None]:
        return self._end("Switching off", self._park, self._await_off)

    def close(self) -> None:
        self.switch_off()
        self._ender.shutdown()
        self._worker.shutdown()

    def _park(self, *, wait: bool) -> None:
        self._asked_to_park = True
        self._axis.stop(wait=wait)

    def _end(
        self, doing: str, ask: Callable[..., None], finish: Callable[[int], str]
    ) -> Future[None]:
        """The loop is asked at once. Of a halt and a switching off, the later one stands."""
        with self._asking:
            self.stops += 1
            ask(wait=False)
            self._doing = doing
            self.say(f"{doing} …")
            self._ending = self._ender.submit(
                self._see_through, self.stops, partial(ask, wait=False), finish
            )
            return self._ending

    def _see_through(
        self, stops: int, ask: Callable[[], None], finish: Callable[[int], str]
    ) -> None:
        # Again and again, since the command may have been just about to enable or to move.
        is_done = False
        while not is_done:
            is_done = not (self._command and wait([self._command], _POLL_S).not_done)
            with self._asking:
                if stops != self.stops:
                    return
                ask()
        words = finish(stops)
        if stops == self.stops:
            self.say(words, state=self._axis.status.state)

    def _await_rest(self, _stops: int) -> str:
        with suppress(SettleError, Interrupted):  # A trip has its own banner.
            self._axis.halt()
        status = self._axis.status
        if status.state == "enabled":
            return f"Stopped, and holding at {_where(status)}."
        return "The coil is off."

    def _await_off(self, stops: int) -> str:
        """Only watch: to ask once more could undo a halt that has just come."""
        while (status := self._axis.status).state in ("enabled", "stopping"):
            if stops != self.stops:
                return ""
            time.sleep(_POLL_S)
        rests = f" The slider came to rest at {_where(status)}." * (status.braking == "at_rest")
        return f"The coil is off.{rests}"


def _where(status: LiveStatus) -> str:
    return format_quantity(status.position_m, "m").replace("-", "−")
