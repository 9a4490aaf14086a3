"""A quadrature counter, an analog output and a guarded enable line, through NI-DAQmx.

The output's sample clock paces the loop, and latches a counter on the same card. A value that is
written after one tick reaches the pin at the next: one sample of delay.
"""

from contextlib import ExitStack, suppress
from ctypes import c_uint32
from typing import Any

from hal.daq.nidaqmx_enable import GuardedLine
from hal.daq.nidaqmx_settings import DaqmxCoilOptions, DaqmxEncoderOptions
from hal.daq.nidaqmx_tasks import WATCHDOG_EXPIRED, Daqmx, DaqmxError, Task, device_of
from hal.daq.records import M_SERIES_COUNTS_HZ, DaqmxCycle, watch_for_stalls
from hal.driver import Coil, CoilPort, Dac, Driver, Encoder, EncoderPort, Link, Pacer, Setup
from hal.errors import DeviceError
from hal.records import address_of
from hal.units import format_quantity

_X4, _A_HIGH_B_HIGH, _TICKS, _VOLTS = 10092, 10040, 10304, 10348
_M_SERIES = 14643
_TIMEOUT_S = 0.02  # beyond two periods
_MOST_RATE_ERROR = 1e-3
_FEEDS_PER_TIMEOUT = 4


class _DaqmxDriver(Driver):
    _daqmx: Daqmx

    def __init__(self, options: Any, setup: Setup) -> None:
        super().__init__(options, setup)
        self._tasks = ExitStack()
        self._rate_hz = 1e9 / setup.period_ns
        self._cycle = setup.shared("nidaqmx", DaqmxCycle)
        self._cycle.period_ns, self._cycle.real_time = setup.period_ns, not setup.virtual_clock
        self._cycle.timeout_s = _TIMEOUT_S + 2 / self._rate_hz

    def close(self) -> None:
        self._tasks.close()

    def _new_task(self, channel: str, watchdog_s: float | None = None) -> Task:
        task = Task(self._daqmx, channel, watchdog_s)
        self._tasks.callback(task.clear)
        return task


def _card(channel: str) -> str:
    return f"NI-DAQmx card {device_of(channel).lower()}"


class DaqmxEncoder(_DaqmxDriver, Encoder):
    Options = DaqmxEncoderOptions
    options: DaqmxEncoderOptions

    def claims(self) -> list[str]:
        return [_card(self.options.counter)]

    def open(self) -> None:
        counter, coil = self.options.counter, self.setup.coil
        daqmx = self._daqmx = Daqmx()
        device = device_of(counter)
        beside_coil = isinstance(coil, DaqmxCoilOptions) and _card(coil.output) == _card(counter)
        if daqmx.ask(device, "GetDevIsSimulated") and not beside_coil:
            raise DeviceError(
                f"{device} is a simulated card, whose made-up counts would make the coil run away",
                "give encoder.counter the card that the encoder is wired to",
            )
        self._bits = daqmx.ask(device, "GetDevCIMaxSize")
        self._is_m_series = daqmx.ask(device, "GetDevProductCategory") == _M_SERIES
        task = self._new_task(counter)
        task.call(
            "CreateCILinEncoderChan", counter, "", _X4, False, 0, _A_HIGH_B_HIGH, _TICKS, 1, 0, None
        )
        for signal, terminal in (("A", self.options.a), ("B", self.options.b)):
            if terminal:
                task.call(f"SetCIEncoder{signal}InputTerm", "", f"/{device}/{terminal}")
        self._timing = getattr(coil, "timing", "") if beside_coil else "software"
        if self._timing == "hardware":
            task.use_sample_clock(f"/{device}/ao/SampleClock", self._rate_hz)
            self._cycle.counter_is_clocked = True
        # It runs until `close`, since each start would count from 0 again.
        task.call("StartTask")
        self._cycle.read, self._cycle.counter = daqmx.address("ReadCounterScalarU32"), task.handle
        watch_for_stalls(self._cycle.stalls, self.setup)

    def port(self) -> EncoderPort:
        from hal.daq.nidaqmx_cycle import read

        return EncoderPort(read.address, address_of(self._cycle), self._bits)

    def link(self) -> Link:
        return Link(most_counts_hz=M_SERIES_COUNTS_HZ if self._is_m_series else 0.0)

    def explain(self, status: int) -> DeviceError:
        return self._daqmx.failure(f"reading {self.options.counter}", status)

    def report(self) -> dict[str, Any]:
        return {"timing": self._timing}


class DaqmxCoil(_DaqmxDriver, Coil):
    Options = DaqmxCoilOptions
    options: DaqmxCoilOptions
    _line: GuardedLine | None = None

    def claims(self) -> list[str]:
        output, enable = self.options.output, self.options.enable
        return sorted({_card(output), _card(enable.line if enable else output)})

    def open(self) -> None:
        self._make_safe()
        self._prepare_watchdog()
        self._dac = self._find_dac()
        self._output = self._output_task()
        if self._clocked:
            self._output.use_sample_clock("", self._rate_hz)
            self._check_rate()
        cycle, address = self._cycle, self._daqmx.address
        cycle.output, cycle.volts_per_code = self._output.handle, self._dac.volts_per_code
        cycle.write, cycle.wait = address("WriteAnalogScalarF64"), address("WaitForNextSampleClock")
        cycle.feed = address("ControlWatchdogTask")

    def port(self) -> CoilPort:
        from hal.daq.nidaqmx_cycle import write

        return CoilPort(write.address, address_of(self._cycle), self._dac)

    def pacer(self) -> Pacer | None:
        from hal.daq.nidaqmx_cycle import wait

        return Pacer(wait.address, address_of(self._cycle)) if self._clocked else None

    def link(self) -> Link:
        feed_s = self._line.time_feed() if self._line and self._cycle.real_time else 0.0
        return Link(1 / self._rate_hz if self._clocked else 0.0, extra_io_s=feed_s)

    def start(self) -> None:
        cycle = self._cycle
        cycle.woke_ns = cycle.late_samples = 0
        self._output.call("StartTask")
        self._output.call("WriteAnalogScalarF64", False, cycle.timeout_s, 0.0, None)
        if self._clocked:  # Now the clock is known to run, and 0 V is on the pin.
            self._output.call("WaitForNextSampleClock", cycle.timeout_s, c_uint32())
        if cycle.counter_is_clocked:  # NI does not say that the first count after a pause is new.
            arguments = int(cycle.counter), cycle.timeout_s, c_uint32(), None
            self._daqmx.call("the encoder", "ReadCounterScalarU32", *arguments)

    def enable(self) -> None:
        if self._line:
            self._cycle.watchdog, self._cycle.feed_due_ns = self._line.switch_on(), 0

    def disable(self) -> None:
        self._cycle.watchdog = 0
        # The running task is the quick way to 0 V, but may repeat the error that ended the run.
        with suppress(DaqmxError):
            self._output.call("WriteAnalogScalarF64", False, self._cycle.timeout_s, 0.0, None)
            if self._clocked:  # Stopping the task would drop a value that waits for its tick.
                self._output.call("WaitForNextSampleClock", 2 / self._rate_hz, c_uint32())
        with ExitStack() as stack:  # Each step is tried, whatever became of the one before.
            stack.callback(self._write_zero)
            stack.callback(self._stop_output)
            if self._line:
                self._line.switch_off()

    def close(self) -> None:
        with self._tasks:
            if self._line:
                self._line.await_watchdog()

    def prepare_rescue(self) -> None:
        """The library's first task takes long, as it loads the rest of the library."""
        self._daqmx = Daqmx()
        with self._tasks, suppress(DaqmxError):  # The loop's process reports a wrong name.
            self._output_task().verify()

    def rescue(self) -> None:
        try:
            with self._tasks:
                self._make_safe()
        except DaqmxError:  # The dead process's tasks may still hold the card.
            output = self.options.output
            self._daqmx.call(output, "ResetDevice", device_of(output))
            with self._tasks:
                self._make_safe()

    def explain(self, status: int) -> DeviceError:
        error = self._daqmx.failure(f"driving {self.options.output}", status)
        if status not in WATCHDOG_EXPIRED:
            return error
        reason = f"the card's watchdog expired and switched the amplifier off ({status})"
        return DeviceError(reason, error.remedy)

    def report(self) -> dict[str, Any]:
        return {"timing": self.options.timing, "late_samples": int(self._cycle.late_samples)}

    @property
    def _clocked(self) -> bool:
        return self.options.timing == "hardware"

    def _make_safe(self) -> None:
        self._daqmx = Daqmx()
        try:
            self._untimed = self._output_task()
            self._write_zero()
        finally:
            if self.options.enable:
                self._line = GuardedLine(self.options.enable, self._new_task)
                self._line.switch_off()

    def _output_task(self) -> Task:
        output, range_v = self.options.output, self.options.range
        task = self._new_task(output)
        task.call("CreateAOVoltageChan", output, "", -range_v, range_v, _VOLTS, None)
        return task

    def _stop_output(self) -> None:
        with suppress(DaqmxError):  # If the task keeps the channel, `_write_zero` says so.
            self._output.call("StopTask")

    def _write_zero(self) -> None:
        """Through a task of its own, which needs no clock and frees the channel afterwards."""
        remedy = f"check that the card's output spans coil.range, ±{self.options.range:g} V"
        self._untimed.call("WriteAnalogScalarF64", True, 1.0, 0.0, None, remedy=remedy)

    def _find_dac(self) -> Dac:
        bits = round(self._untimed.number("GetAOResolution", ""))
        whole = Dac.bipolar(bits, self._untimed.number("GetAODACRngHigh", ""))
        most = int(self.options.range / whole.volts_per_code)  # The library refuses any more.
        return Dac(whole.volts_per_code, max(whole.min_code, -most), min(whole.max_code, most))

    def _check_rate(self) -> None:
        actual_hz = self._output.number("GetSampClkRate")
        if abs(actual_hz / self._rate_hz - 1) > _MOST_RATE_ERROR:
            raise DeviceError(
                f"the clock of {self.options.output} cannot make "
                f"loop.rate = {format_quantity(self._rate_hz, 'Hz', 6)}",
                f"use {format_quantity(actual_hz, 'Hz', 6)}",
            )

    def _prepare_watchdog(self) -> None:
        timeout_s = self.options.enable.watchdog if self.options.enable else None
        if not (self._line and timeout_s):
            return
        least_s = _FEEDS_PER_TIMEOUT * self.setup.period_ns / 1e9
        if timeout_s < least_s:
            raise DeviceError(
                f"coil.enable.watchdog = {format_quantity(timeout_s, 's')} is shorter than "
                f"{_FEEDS_PER_TIMEOUT} periods of the loop",
                f"use {format_quantity(least_s, 's')} or more",
            )
        self._cycle.feed_every_ns = round(1e9 * timeout_s / _FEEDS_PER_TIMEOUT)
        self._line.prepare_watchdog()
