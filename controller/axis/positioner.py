"""A live axis as a motor of bluesky's. Its protocols are structural, so nothing imports it."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from controller.axis.flight import Flight
from controller.axis.live import LiveAxis
from controller.axis.steps import pace_of, window_of_m
from controller.runtime.program import Pace
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, RefusedError
from controller.systems.linear import Floats
from hal.errors import SettleError
from hal.units import format_quantity

Readings: TypeAlias = dict[str, dict[str, Any]]

_MONITOR_EVERY_S = 0.1


class Positioner:
    """`Positioner(axis, name="x")` moves and reads an enabled `LiveAxis`, in metres.

    A move is done once the slider stays within ±`window` of its target, or else once the last of
    the move has died away. It goes as fast as the limits, `speed` and `acceleration` allow.
    """

    parent = None

    def __init__(
        self,
        axis: LiveAxis,
        *,
        name: str = "stage",
        window: Quantity | None = None,
        speed: Quantity | None = None,
        acceleration: Quantity | None = None,
    ) -> None:
        if not isinstance(axis, LiveAxis):
            raise InputError(f"axis = {axis!r} is not a LiveAxis", "open one, and pass that")
        self.axis, self.name, self._window_m = axis, name, window_of_m(window, axis.config)
        self._pace = pace_of(speed, acceleration)
        self._moves: list[_Move] = []
        self._monitors: dict[Callable[[Readings], None], threading.Event] = {}
        self._flight: Flight | None = None
        self._flying: _Move | None = None

    def __repr__(self) -> str:
        return f"Positioner(name={self.name!r})"

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": [self.name]}

    @property
    def position(self) -> float:
        return self.axis.status.position_m

    @property
    def limits(self) -> tuple[float, float]:
        return self.axis.travel

    def check_value(self, to: Quantity) -> None:
        self.axis._axis.check_target(quantity("to", to, "length") - self.axis._shift_m)

    def set(self, to: Quantity) -> "_Move":
        """Begin a move, in place of any other, which fails. So does one that trips."""
        self.check_value(to)
        return self._begin(quantity("to", to, "length"), self._pace)

    def stop(self, *, success: bool = False) -> None:
        """Halt and hold. The RunEngine calls this at each pause, and then gives the move again."""
        moves, self._moves = self._moves, []
        for move in moves:
            move.finish(None if success else RefusedError(f"{self.name} was stopped", ""))
        if self.axis.status.state == "enabled":  # A halt would take back a parking.
            self.axis.halt(wait=False)

    def locate(self) -> dict[str, float]:
        """Raises after a trip, so that no scan goes on measuring at a place that it has lost."""
        status = self.axis.status
        if status.trip:
            raise status.trip.error()
        if status.state not in ("off", "enabled"):
            raise RefusedError(f"the axis is {status.state}", "enable it, and scan again")
        return {"readback": status.position_m, "setpoint": status.reference_m}

    def read(self) -> Readings:
        location = self.locate()
        return _stamped({key: location[part] for part, key in self._keys.items()})

    def describe(self) -> Readings:
        return {key: self._number("m") for key in self._keys.values()}

    def read_configuration(self) -> Readings:
        return _stamped({key: value for key, (value, _) in self._configuration.items()})

    def describe_configuration(self) -> Readings:
        return {key: self._number(unit) for key, (_, unit) in self._configuration.items()}

    def subscribe_reading(self, function: Callable[[Readings], None]) -> None:
        """Call it now, and ten times a second while the reading changes."""
        self.clear_sub(function)
        function(first := self.read())
        self._monitors[function] = cleared = threading.Event()
        threading.Thread(target=self._monitor, args=(function, first, cleared), daemon=True).start()

    def clear_sub(self, function: Callable[[Readings], None]) -> None:
        if cleared := self._monitors.pop(function, None):
            cleared.set()

    def prepare(self, value: Mapping[str, Any]) -> "_Move":
        """Go to where a flight from `start` to `stop` at `speed` takes off."""
        self._flight, self._flying = Flight.of(self.axis, value, self._pace), None
        return self._begin(self._flight.take_off_m, self._pace)

    def kickoff(self) -> "_Move":
        if not (flight := self._flight):
            raise RefusedError(f"{self.name} has no flight to make", "prepare one first")
        flight.begin()
        self._flying = self._begin(flight.landing_m, flight.pace, flight.end)
        return self._flying if self._flying.done else _Move(self.name).finish(None)

    def complete(self) -> "_Move":
        if not self._flying:
            raise RefusedError(f"{self.name} is not flying", "kick it off first")
        return self._flying

    def describe_collect(self) -> dict[str, Readings]:
        return {f"{self.name}_flight": {self.name: self._number("m")}}

    def collect(self) -> Iterator[dict[str, Any]]:
        """An event for each of the flight's `times`, once it has landed."""
        if self._flight and self._flying and self._flying.success:
            self._flying = None
            for stamp_s, position_m in self._flight.samples():
                data, stamps = {self.name: position_m}, {self.name: stamp_s}
                yield {"time": stamp_s, "data": data, "timestamps": stamps}

    def positions_at(self, timestamps: Iterable[float]) -> Floats:
        """Where the slider was in the last flight, at these times of `time.time()`."""
        if not self._flight:
            raise RefusedError(f"{self.name} has made no flight", "fly first")
        return self._flight.positions_m(np.array(list(timestamps), float))

    @property
    def _keys(self) -> dict[str, str]:
        return {"readback": self.name, "setpoint": f"{self.name}_setpoint"}

    @property
    def _configuration(self) -> dict[str, tuple[float, str]]:
        config = self.axis.config
        entries = {
            "settling_time": (self.axis.design.spec.settling_time, "s"),
            "speed": (min(self._pace.speed_m_s, config.limits.speed), "m/s"),
            "window": (self._window_m or 0.0, "m"),
            "user_offset": (self.axis._shift_m, "m"),
        }
        return {f"{self.name}_{key}": entry for key, entry in entries.items()}

    def _number(self, unit: str) -> dict[str, Any]:
        source = f"settle:{self.axis.config.encoder.driver}"
        return {"source": source, "dtype": "number", "shape": [], "units": unit, "precision": 9}

    def _begin(self, to_m: float, pace: Pace, then: Callable[[], None] = lambda: None) -> "_Move":
        """The target is given here, so that the newest wins. Only the watching has a thread."""
        move, axis = _Move(self.name), self.axis
        try:
            order = axis._order(to_m, pace, self._window_m)
        except SettleError as error:
            return move.finish(error)

        def watch() -> None:
            try:
                if not axis._await(order, fully=self._window_m is None):
                    raise self._not_arrived(to_m, order.arrival.order)
                then()
            except BaseException as error:  # `Interrupted` too must end the wait.
                move.finish(error)
            move.finish(None)

        self._moves = [*(earlier for earlier in self._moves if not earlier.done), move]
        threading.Thread(target=watch, daemon=True).start()
        return move

    def _not_arrived(self, to_m: float, order: int) -> SettleError:
        place = format_quantity(to_m, "m")
        if self.axis._axis.orders != order:
            return RefusedError(f"a newer move replaced that of {self.name} to {place}", "")
        return SettleError(
            f"{self.name} did not settle at {place}",
            "set a wider `window`, or see docs/troubleshooting.md#it-does-not-settle",
        )

    def _monitor(
        self, function: Callable[[Readings], None], last: Readings, cleared: threading.Event
    ) -> None:
        while not cleared.wait(_MONITOR_EVERY_S) and self.axis.status.state != "closed":
            with suppress(SettleError):  # After a trip there is no reading, until it is reset.
                now = self.read()
                if any(now[key]["value"] != last[key]["value"] for key in now):
                    function(last := now)


def _stamped(values: Mapping[str, float]) -> Readings:
    now_s = time.time()
    return {key: {"value": value, "timestamp": now_s} for key, value in values.items()}


class _Move:
    """bluesky's `Status`."""

    def __init__(self, name: str) -> None:
        self._name, self._future = name, Future[BaseException | None]()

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
        return self._future.result(timeout)

    def wait(self, timeout: float | None = None) -> None:
        if error := self.exception(timeout):
            raise error

    def add_callback(self, callback: Callable[["_Move"], None]) -> None:
        self._future.add_done_callback(lambda _: callback(self))

    def finish(self, error: BaseException | None) -> "_Move":
        """The first ending stands."""
        with suppress(InvalidStateError):
            self._future.set_result(error)
        return self
