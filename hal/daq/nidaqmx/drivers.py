"""A quadrature counter, an analog output and a guarded enable line, through NI-DAQmx.

The output's sample clock paces the loop, and latches a counter on the same card. A value that is
written after one tick reaches the pin at the next: one sample of delay.
"""

from abc import abstractmethod
from contextlib import ExitStack, suppress
from ctypes import c_double, c_uint32
from typing import Any, ClassVar

from hal.common.inputs import RELOAD_COUNT
from hal.common.keeper import Keeper
from hal.daq.inputs import OUT_OF_RANGE, on_enable_line, out_of_range, set_switch
from hal.daq.nidaqmx.enable import GuardedLine
from hal.daq.nidaqmx.settings import (
    DaqmxCoilOptions,
    DaqmxEncoderOptions,
    DaqmxInputOptions,
    DaqmxSwitches,
)
from hal.daq.nidaqmx.tasks import (
    PER_LINE,
    VOLTS,
    WATCHDOG_EXPIRED,
    Daqmx,
    DaqmxError,
    Task,
    device_of,
)
from hal.daq.records import M_SERIES_COUNTS_HZ, DaqmxCycle, watch_for_stalls
from hal.driver import INDEX, Coil, CoilPort, Dac, Driver, Encoder, EncoderPort, Link, Pacer, Setup
from hal.errors import DeviceError
from hal.records import address_of
from hal.units import format_quantity

_X4, _TICKS = 10092, 10304
_PHASES = {
    ("high", "high"): 10040,
    ("high", "low"): 10041,
    ("low", "high"): 10042,
    ("low", "low"): 10043,
}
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


class DaqmxSensor(_DaqmxDriver, Encoder):
    """A counter or an analog input, and the switches."""

    options: DaqmxInputOptions
    _key: ClassVar[str]  # the one that names the channel
    _bits, _noise_m = 0, 0.0

    @property
    def _channel(self) -> str:
        return str(getattr(self.options, self._key))

    def claims(self) -> list[str]:
        switches = self.options.switches.fitted.values() if self.options.switches else ()
        return sorted({_card(self._channel), *(_card(switch.line) for switch in switches)})

    def takes(self) -> list[str]:
        return [f"NI-DAQmx channel {self._channel.lstrip('/').lower()}"]

    def open(self) -> None:
        channel, coil = self._channel, self.setup.coil
        self._daqmx, device = Daqmx(), device_of(channel)
        beside_coil = isinstance(coil, DaqmxCoilOptions) and _card(coil.output) == _card(channel)
        if self._daqmx.ask(device, "GetDevIsSimulated") and not beside_coil:
            raise DeviceError(
                f"{device} is a simulated card, whose made-up counts would make the coil run away",
                f"give encoder.{self._key} the card that the encoder is wired to",
            )
        task = self._new_task(channel)
        self._add_channel(task)
        self._timing = getattr(coil, "timing", "") if beside_coil else "software"
        if self._timing == "hardware":
            task.use_sample_clock(f"/{device}/ao/SampleClock", self._rate_hz)
            self._cycle.sensor_is_clocked = True
        # It runs until `close`, since each start would count from 0 again.
        task.call("StartTask")
        self._cycle.sensor = task.handle
        watch_for_stalls(self._cycle.stalls, self.setup)
        if self.options.switches:
            self._take_switches(self.options.switches)

    def start(self) -> None:
        self._cycle.inputs.reload.last_ns = self._cycle.inputs.spikes = 0

    def port(self) -> EncoderPort:
        from hal.daq.nidaqmx.cycle import read

        context, fitted = address_of(self._cycle), int(self._cycle.inputs.fitted)
        return EncoderPort(read.address, context, self._bits, self._noise_m, fitted)

    def explain(self, status: int) -> DeviceError:
        inputs = self._cycle.inputs
        if status == OUT_OF_RANGE:
            return out_of_range(inputs)
        subject = "the switches" if inputs.at_switches else self._channel
        return self._daqmx.failure(f"reading {subject}", status)

    def report(self) -> dict[str, Any]:
        return {"timing": self._timing}

    @abstractmethod
    def _add_channel(self, task: Task) -> None:
        """Add what gives the position, and set the cycle's `read`."""

    def _take_switches(self, switches: DaqmxSwitches) -> None:
        """They are read on demand, also beside a sample clock."""
        coil, lines = self.setup.coil, list[str]()
        enable = coil.enable.line if isinstance(coil, DaqmxCoilOptions) and coil.enable else ""
        task = self._new_task("encoder.switches")
        for name, switch in switches.fitted.items():
            line = switch.line.lower()
            if line == enable.lower():
                raise on_enable_line(name)
            if line not in lines:
                task.call("CreateDIChan", switch.line, "", PER_LINE)
                lines.append(line)
            bit = 8 * lines.index(line)
            set_switch(self._cycle.inputs, name, bit, pressed_at_zero=switch.active_low)
        task.call("StartTask")
        self._cycle.read_lines = self._daqmx.address("ReadDigitalLines")
        self._cycle.lines = task.handle


class DaqmxEncoder(DaqmxSensor):
    Options = DaqmxEncoderOptions
    options: DaqmxEncoderOptions
    _key = "counter"

    def link(self) -> Link:
        return Link(most_counts_hz=M_SERIES_COUNTS_HZ if self._is_m_series else 0.0)

    def _add_channel(self, task: Task) -> None:
        daqmx, options, index = self._daqmx, self.options, self.options.index
        device = device_of(options.counter)
        self._bits = daqmx.ask(device, "GetDevCIMaxSize")
        self._is_m_series = daqmx.ask(device, "GetDevProductCategory") == _M_SERIES
        if index and self._bits != 32:
            raise DeviceError(
                f"encoder.index needs a counter of 32 bits, and {options.counter} has {self._bits}",
                "remove it, and home to a switch or an end stop",
            )
        at_z = (True, RELOAD_COUNT) if index else (False, 0)
        phase = _PHASES[index.phase if index else ("high", "high")]
        task.call(
            "CreateCILinEncoderChan", options.counter, "", _X4, *at_z, phase, _TICKS, 1, 0, None
        )
        for signal, terminal in (("A", options.a), ("B", options.b), ("Z", index and index.z)):
            if terminal:
                task.call(f"SetCIEncoder{signal}InputTerm", "", f"/{device}/{terminal}")
        self._cycle.read = daqmx.address("ReadCounterScalarU32")
        self._cycle.inputs.fitted = INDEX if index else 0


class DaqmxCoil(_DaqmxDriver, Coil):
    Options = DaqmxCoilOptions
    options: DaqmxCoilOptions
    _line: GuardedLine | None = None
    _keeper: Keeper | None = None  # feeds the watchdog between stretches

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
        from hal.daq.nidaqmx.cycle import write

        return CoilPort(write.address, address_of(self._cycle), self._dac)

    def pacer(self) -> Pacer | None:
        from hal.daq.nidaqmx.cycle import wait

        return Pacer(wait.address, address_of(self._cycle)) if self._clocked else None

    def link(self) -> Link:
        feed_s = int(self._cycle.longest_feed_ns) * 1e-9 if self._cycle.real_time else 0.0
        return Link(1 / self._rate_hz if self._clocked else 0.0, extra_io_s=feed_s)

    def start(self) -> None:
        cycle = self._cycle
        cycle.woke_ns = cycle.late_samples = 0
        self._output.call("StartTask")
        self._output.call("WriteAnalogScalarF64", False, cycle.timeout_s, 0.0, None)
        if self._clocked:  # Now the clock is known to run, and 0 V is on the pin.
            self._output.call("WaitForNextSampleClock", cycle.timeout_s, c_uint32())
        if cycle.sensor_is_clocked:  # NI does not say that the first sample after a pause is new.
            analog = cycle.inputs.is_analog
            function = "ReadAnalogScalarF64" if analog else "ReadCounterScalarU32"
            result = c_double() if analog else c_uint32()
            self._daqmx.call(
                "the encoder", function, int(cycle.sensor), cycle.timeout_s, result, None
            )
        self._keep(on=False)
        cycle.watchdog, cycle.feed_due_ns = self._line.arm() if self._line else 0, 0

    def enable(self) -> None:
        if self._line:
            self._cycle.watchdog, self._cycle.is_enabled = self._line.switch_on(), True

    def disable(self) -> None:
        self._cycle.watchdog, self._cycle.is_enabled = 0, False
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
                self._keep(on=True)

    def close(self) -> None:
        with self._tasks:
            if keeper := vars(self).pop("_keeper", None):
                keeper.close()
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
        task.call("CreateAOVoltageChan", output, "", -range_v, range_v, VOLTS, None)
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
        self._line.arm()
        if self._cycle.real_time:
            self._keeper = Keeper(self._line.feed, timeout_s / _FEEDS_PER_TIMEOUT)
            self._keep(on=True)

    def _keep(self, *, on: bool) -> None:
        if self._keeper:
            self._keeper.set_duty(on=on)
