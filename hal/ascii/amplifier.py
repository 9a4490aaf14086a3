"""What an ASCII amplifier says of itself: its limits, its offset, and whether it is really on."""

from dataclasses import replace

from hal.ascii.line import Line
from hal.ascii.options import AsciiCoilOptions, Query
from hal.driver import Dac
from hal.errors import DeviceError
from hal.units import format_quantity

_MOST_STATUS_POLLS = 100  # a few tenths of a second, since an output stage takes time to start


class Amplifier:
    """One that does not answer a query is still used, with a note."""

    def __init__(self, line: Line, options: AsciiCoilOptions, amplifier_gain: float) -> None:
        self._line, self._options = line, options
        step_v = options.volts_per_code or (options.amperes_per_code or 0.0) / amplifier_gain
        self._step_a = step_v * amplifier_gain
        self._status = options.status
        self.dac = Dac(step_v, *options.codes, options.zero_code)
        self.continuous_a = 0.0
        self.notes: tuple[str, ...] = ()

    def read_settings(self) -> None:
        options, zero = self._options, self._options.zero_code
        if peak := self._ask_limit(options.peak, "peak"):  # so that the loop knows when it clips
            lowest, highest = max(options.codes[0], zero - peak), min(options.codes[1], zero + peak)
            self.dac = replace(self.dac, min_code=lowest, max_code=highest)
        self.continuous_a = self._ask_limit(options.continuous, "continuous") * self._step_a
        if offset := self._ask(options.offset, "offset"):
            current = format_quantity(offset * self._step_a, "A")
            self._note(f"adds an offset of {current} to every current: set it to zero")
        if self._ask(options.status, "status") is None:
            self._status = None

    def await_power(self) -> None:
        """After the requests that enable it."""
        if not self._status:
            return
        causes = []
        for _ in range(_MOST_STATUS_POLLS):
            status = self._line.query(self._status)
            if status is None:
                causes = [f"it has stopped answering {self._status.send!r}"]
                break
            causes = [each.means for each in self._status.bits if status >> each.bit & 1]
            if not causes:
                return
        raise DeviceError(
            f"the amplifier on {self._options.port} did not come on: {'; '.join(causes)}",
            "check its enable input, its supply and its cable",
        )

    def _ask_limit(self, query: Query | None, key: str) -> int:
        """In codes, or 0 if it is not known."""
        limit = self._ask(query, key)
        if limit is not None and limit <= 0:
            raise DeviceError(
                f"the amplifier on {self._options.port} has a {key} current limit of {limit}",
                "set its limits to what the coil can take",
            )
        return limit or 0

    def _ask(self, query: Query | None, key: str) -> int | None:
        number = self._line.query(query) if query else None
        if query and number is None:
            self._note(f"does not answer {query.send!r}, so coil.{key} is not checked")
        return number

    def _note(self, text: str) -> None:
        self.notes += (f"the amplifier on {self._options.port} {text}",)
