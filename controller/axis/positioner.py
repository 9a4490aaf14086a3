"""A live axis as a motor of bluesky's. Its protocols are structural, so nothing imports it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from controller.axis.live import LiveAxis
from controller.axis.steps import window_of_m
from controller.runtime.preflight import check_inside_travel
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, RefusedError
from hal.errors import SettleError
from hal.units import format_quantity


class Positioner:
    """`Positioner(axis, name="x")` moves and reads an enabled `LiveAxis`, in metres.

    A move is done once the slider stays within ±`window` of its target, or else within the spec's
    share of the move.
    """

    parent = None

    def __init__(
        self, axis: LiveAxis, *, name: str = "stage", window: Quantity | None = None
    ) -> None:
        if not isinstance(axis, LiveAxis):
            raise InputError(f"axis = {axis!r} is not a LiveAxis", "open one, and pass that")
        self.axis, self.name, self._window_m = axis, name, window_of_m(window, axis.config)
        self._moves: list[_Move] = []

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": [self.name]}

    def check_value(self, to: Quantity) -> None:
        check_inside_travel("the target", quantity("to", to, "length"), self.axis.config)

    def set(self, to: Quantity) -> "_Move":
        """Begin a move. It fails on a trip or a stop, or if the slider does not settle."""
        self.check_value(to)
        move = _Move(self.name, lambda: self._move(quantity("to", to, "length")))
        self._moves = [*(earlier for earlier in self._moves if not earlier.done), move]
        return move

    def stop(self, *, success: bool = False) -> None:
        """The RunEngine calls this after every plan, so then a slider at rest is still held."""
        if not success or not all(move.done for move in self._moves):
            self.axis.stop()

    def locate(self) -> dict[str, float]:
        """Raises after a trip, so that no scan goes on measuring at a place that it has lost."""
        status = self.axis.status
        if status.trip:
            raise status.trip.error()
        if status.state not in ("off", "enabled"):
            raise RefusedError(f"the axis is {status.state}", "enable it, and scan again")
        return {"readback": status.position_m, "setpoint": status.reference_m}

    def read(self) -> dict[str, dict[str, float]]:
        location, now_s = self.locate(), time.time()
        return {
            key: {"value": location[part], "timestamp": now_s} for part, key in self._keys.items()
        }

    def describe(self) -> dict[str, dict[str, Any]]:
        source = f"settle:{self.axis.config.encoder.driver}"
        number = {"source": source, "dtype": "number", "shape": [], "units": "m", "precision": 9}
        return {key: dict(number) for key in self._keys.values()}

    @property
    def _keys(self) -> dict[str, str]:
        return {"readback": self.name, "setpoint": f"{self.name}_setpoint"}

    def _move(self, to_m: float) -> None:
        if not self.axis.move(to_m, window=self._window_m):
            raise SettleError(
                f"{self.name} did not settle at {format_quantity(to_m, 'm')}",
                "widen `window`, or see docs/troubleshooting.md#it-does-not-settle",
            )


class _Move:
    """bluesky's `Status`. The move has a thread of its own, since the RunEngine must not wait."""

    def __init__(self, name: str, work: Callable[[], None]) -> None:
        self._name, self._future = name, Future[None]()
        threading.Thread(target=self._perform, args=(work,), daemon=True).start()

    def __repr__(self) -> str:
        ending = (self.exception() or "done") if self.done else "under way"
        return f"the move of {self._name}: {ending}"

    @property
    def done(self) -> bool:
        return self._future.done()

    @property
    def success(self) -> bool:
        return self.done and self.exception() is None

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        return self._future.exception(timeout)

    def add_callback(self, callback: Callable[["_Move"], None]) -> None:
        self._future.add_done_callback(lambda _: callback(self))

    def _perform(self, work: Callable[[], None]) -> None:
        try:
            work()
        except BaseException as error:  # `Interrupted` too must end the wait.
            self._future.set_exception(error)
        else:
            self._future.set_result(None)
