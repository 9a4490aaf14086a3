"""The two sides of `hal.contract`: the author's view of a device, and a stand-in for the loop."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from hal.driver import FRESH, NO_SAMPLE, Coil, CoilOptions, Encoder, EncoderOptions, Reading, Setup
from hal.errors import DeviceError
from hal.native.calls import call_port
from hal.native.clock import monotonic_ns
from hal.native.jit import entry
from hal.records import Struct, address_of
from hal.registry import coil_class, encoder_class


class Bench:
    """A device seen from behind its driver. Its slider stands still, whatever the coil does."""

    encoder: Mapping[str, Any] | None = None  # the `encoder:` block, if there is an encoder
    coil: Mapping[str, Any] | None = None  # the `coil:` block, if there is a coil
    rate_hz: float = 1000.0
    virtual_clock: bool = False  # True for a device that takes its time from `now_ns`
    simulation: Any = None  # for `Setup.simulation`
    outlives_driver: bool = True  # False for a device that `open` creates
    counter_bits: int = 0  # of the device's own counter, if its driver widens the count
    patience_s: float = 20.0  # only ends a test that would otherwise hang
    setup: Setup  # set by the suite: that of the drivers under test

    def set_count(self, count: int) -> None:
        """Move the slider to `count`, which may be negative or beyond the counter's range."""
        raise NotImplementedError

    def press(self, switches: int) -> None:
        """Press these switches, and release the others. Only if the port names any."""
        raise NotImplementedError

    def place_index(self, count: int) -> None:
        """Put the index at `count`, for `set_count` to cross. Only if the port names one."""
        raise NotImplementedError

    def volts(self) -> float:
        """The output that the device last received."""
        raise NotImplementedError

    def enabled(self) -> bool:
        """Whether the amplifier is on."""
        raise NotImplementedError

    def first_volts(self) -> float:
        """The first output received since `leave_live`. Override it if the device keeps a log."""
        return self.volts()

    def leave_live(self) -> None:
        """Be as a killed program leaves the device: enabled, and far from 0 V until told else."""
        raise NotImplementedError

    def break_device(self) -> None:
        """Pull the plug, or make every call fail from now on."""
        raise NotImplementedError

    @contextmanager
    def silent(self) -> Iterator[None]:
        """Hold back all replies. Override it for a device in another thread or process."""
        yield


class _Call(Struct):
    function: int
    context: int
    argument: int
    now_ns: int
    took_ns: int


@entry(_Call)
def _timed_call(call: _Call) -> int:
    # Timed here, since Python's own clock would include the wait for the GIL.
    began_ns = monotonic_ns()
    status: int = call_port(call.function, call.context, call.argument, call.now_ns)
    call.took_ns += monotonic_ns() - began_ns
    return status


@entry(_Call)
def _wait(call: _Call) -> int:
    return int(call_port(call.function, call.context, call.now_ns))


class Harness:
    """Takes a bench's drivers through their life cycle, and calls them, in the loop's order."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.encoder: Encoder | None = None
        self.coil: Coil | None = None
        setup = Setup(
            round(1e9 / bench.rate_hz),
            EncoderOptions(driver="none", resolution=1e-6),
            CoilOptions(driver="none"),
            bench.virtual_clock,
            bench.simulation,
        )
        if bench.coil is not None:
            coil = coil_class(bench.coil["driver"])
            setup.coil = coil.Options.model_validate(bench.coil)
        if bench.encoder is not None:
            encoder = encoder_class(bench.encoder["driver"])
            setup.encoder = encoder.Options.model_validate(bench.encoder)
            self.encoder = encoder(setup.encoder, setup)
        if bench.coil is not None:
            self.coil = coil(setup.coil, setup)
        self.setup = bench.setup = setup
        self.drivers = [driver for driver in (self.coil, self.encoder) if driver]
        self.samples: list[tuple[float, int]] = []  # count and stamp, since the last `start`
        self.fault: DeviceError | None = None
        self.io_ns = self.code = self._now_ns = 0
        self._call, self.reading = _Call(), Reading()
        self._cycling = ExitStack()
        self._compiled = _timed_call.address, _wait.address  # now, and not between two cycles

    def open(self) -> None:
        for driver in self.drivers:
            driver.open()
        if self.encoder:
            self.encoder_port = self.encoder.port()
        if self.coil:
            self.coil_port = self.coil.port()
        pacers = ((driver, driver.pacer()) for driver in reversed(self.drivers))
        self.pacing = next(((driver, pacer) for driver, pacer in pacers if pacer), None)

    def start(self, *, powered: bool = False) -> None:
        self.samples, self.fault = [], None
        for driver in self.drivers:
            self._cycling.callback(driver.stop)
        if self.coil:
            self.code = self.coil_port.dac.safe_code
            self._cycling.callback(self.coil.disable)
        for driver in reversed(self.drivers):
            driver.start()
        if self.coil and powered:
            self.coil.enable()

    def stop(self) -> None:
        self._cycling.close()

    def close(self) -> None:
        with ExitStack() as stack:
            for driver in self.drivers:
                stack.callback(driver.close)
            self.stop()

    def cycle(self) -> None:
        """Wait, read, and write `code`. The first negative status becomes `fault`."""
        call, reading = self._call, self.reading
        self._wait_for_slot()
        call.now_ns = reading.stamp_ns = self._now_ns
        call.took_ns = 0
        if self.encoder and not self.fault:
            call.function, call.context = self.encoder_port.read, self.encoder_port.context
            call.argument = address_of(reading)
            status = self._checked(self.encoder, _timed_call(address_of(call)))
            assert status < 0 or status in (FRESH, NO_SAMPLE), f"`read` returned {status}"
            if status == FRESH:
                self.samples.append((float(reading.count), int(reading.stamp_ns)))
        if self.coil and not self.fault:
            call.function, call.context = self.coil_port.write, self.coil_port.context
            call.argument = self.code
            status = self._checked(self.coil, _timed_call(address_of(call)))
            assert status <= 0, f"`write` returned {status}"
        self.io_ns = int(call.took_ns)

    def cycle_until(self, condition: Callable[[], object], what: str) -> None:
        def reached() -> object:
            self.cycle()
            done = condition()
            assert done or not self.fault, f"a fault came before {what}: {self.fault}"
            return done

        self.wait_until(reached, what, pause_s=0.0)

    def wait_until(self, condition: Callable[[], object], what: str, pause_s: float = 1e-3) -> None:
        deadline_s = time.monotonic() + self.bench.patience_s
        while not condition():
            assert time.monotonic() < deadline_s, f"waited in vain for {what}"
            time.sleep(pause_s)

    def _wait_for_slot(self) -> None:
        if self.bench.virtual_clock:
            self._now_ns += self.setup.period_ns
        elif self.pacing:
            self._now_ns = (self._now_ns or time.monotonic_ns()) + self.setup.period_ns
        else:
            time.sleep(self.setup.period_ns * 1e-9)
            self._now_ns = time.monotonic_ns()
        if self.pacing:
            call, (driver, pacer) = self._call, self.pacing
            call.function, call.context, call.now_ns = pacer.wait, pacer.context, self._now_ns
            self._now_ns = max(self._now_ns, self._checked(driver, _wait(address_of(call))))

    def _checked(self, driver: Encoder | Coil, status: int) -> int:
        if status < 0:
            self.fault = driver.explain(status)
            assert isinstance(self.fault, DeviceError), "`explain` must return a DeviceError"
        return status
