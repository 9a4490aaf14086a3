"""Runs the page's commands one at a time, ends them, and keeps the words that every tab shows."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from controller.axis.status import LiveStatus
from controller.scope.commands import Command, Context, Question
from controller.support.errors import Interrupted, RefusedError
from hal.units import format_quantity


class Message(NamedTuple):
    number: int = 0
    text: str = ""
    refused: bool = False
    state: str | None = None  # It is shown only while the axis is in this state.


class Commander:
    def __init__(self, context: Context) -> None:
        self.revision = 0  # of what only a command can change
        self.stops = 0
        self._context, self._axis = context, context.axis
        self._worker = ThreadPoolExecutor(1)
        self._running: Future[Any] | None = None
        self._doing = ""
        self._message = Message()

    @property
    def doing(self) -> str | None:
        return self._doing if self._running and not self._running.done() else None

    def summary(self, status: LiveStatus) -> dict[str, Any]:
        number, text, refused, state = self._message
        shown = {"number": number, "text": text, "refused": refused}
        if state not in (None, status.state):
            shown |= {"text": "", "refused": False}
        return {"busy": self.doing, "stops": self.stops, "message": shown}

    def say(self, text: str, *, refused: bool = False, state: str | None = None) -> None:
        self._message = Message(self._message.number + 1, text, refused, state)

    def refuse(self, text: str) -> None:
        self.say(text, refused=True, state=self._axis.status.state)

    def forget_refusal(self) -> None:
        if self._message.refused:
            self.say("")

    def submit(self, command: Command, stops: float) -> Future[dict[str, Any]]:
        """`stops` is the count that the page knew: a STOP may overtake a command on its way."""
        if doing := self.doing:  # A queue would move the slider long after the click.
            raise RefusedError(f"{doing.lower()} is still going on", "wait, or press STOP")
        self._doing = command.doing
        self._running = self._worker.submit(self._run, command, stops)
        return self._running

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
            self.revision += 1
        if isinstance(answer, Question):
            self.say("")
            return {"question": answer._asdict()}
        self.say(answer, state=self._axis.status.state)
        return {"message": answer}

    def switch_off(self) -> Future[None]:
        self.stops += 1
        self._axis.stop(wait=False)
        self._doing = "Switching off"
        self.say("Switching off …")
        self._running = self._worker.submit(self._finish_switching_off)
        return self._running

    def _finish_switching_off(self) -> None:
        self._axis.stop()  # Again behind the command, which may have been just about to enable.
        status = self._axis.status
        where = format_quantity(status.position_m, "m").replace("-", "−")
        rests = f" The slider came to rest at {where}." * (status.braking == "at_rest")
        self.say(f"The coil is off.{rests}", state=status.state)

    def close(self) -> None:
        self.switch_off()
        self._worker.shutdown()
