"""NI-DAQmx: its tasks, with their failures put into words. A positive status is only a warning."""

import ctypes
from contextlib import suppress
from ctypes import POINTER, c_char_p, c_double, c_int32, c_uint8, c_uint32, c_uint64, c_void_p
from typing import Any

from hal.daq.library import Library
from hal.errors import DeviceError

SONAME = "libnidaqmx.so.1"

LATE_WARNINGS = (209800, 209801, 209802)
LATE_ERRORS = (-209800, -209801, -209802, -209803, -201027, -200843)
WATCHDOG_EXPIRED = (-200644, -200678, -200681, -200712, -201433, -201434)
RESET_TIMER, CLEAR_EXPIRATION = 0, 1
PER_LINE = BY_CHANNEL = 0
VOLTS = 10348

_VERIFY = 2
_RISING, _SINGLE_POINT, _POLL = 10280, 12522, 12524
_TEXT_BYTES = 2048
# Many ticks pass while the amplifier is enabled. After its warm-up, the library would take three
# or more for lost data: an error that it never turns into a warning.
_WARM_UP_CYCLES = 10

_TEXT, _FLAG, _UNUSED = c_char_p, c_uint32, c_void_p
_ON_TASKS = {
    "StartTask": (),
    "StopTask": (),
    "ClearTask": (),
    "TaskControl": (c_int32,),
    "CreateCILinEncoderChan": (
        *(_TEXT, _TEXT, c_int32, _FLAG, c_double, c_int32, c_int32, c_double, c_double, _TEXT),
    ),
    "SetCIEncoderAInputTerm": (_TEXT, _TEXT),
    "SetCIEncoderBInputTerm": (_TEXT, _TEXT),
    "SetCIEncoderZInputTerm": (_TEXT, _TEXT),
    "CreateAIVoltageChan": (_TEXT, _TEXT, c_int32, c_double, c_double, c_int32, _TEXT),
    "CreateAOVoltageChan": (_TEXT, _TEXT, c_double, c_double, c_int32, _TEXT),
    "GetAIResolution": (_TEXT, POINTER(c_double)),
    "GetAIRngHigh": (_TEXT, POINTER(c_double)),
    "GetAIRngLow": (_TEXT, POINTER(c_double)),
    "GetAOResolution": (_TEXT, POINTER(c_double)),
    "GetAODACRngHigh": (_TEXT, POINTER(c_double)),
    "CreateDIChan": (_TEXT, _TEXT, c_int32),
    "CreateDOChan": (_TEXT, _TEXT, c_int32),
    "CfgSampClkTiming": (_TEXT, c_double, c_int32, c_int32, c_uint64),
    "GetSampClkRate": (POINTER(c_double),),
    "SetRealTimeConvLateErrorsToWarnings": (_FLAG,),
    "SetRealTimeNumOfWarmupIters": (c_uint32,),
    "SetRealTimeWaitForNextSampClkWaitMode": (c_int32,),
    "SetReadWaitMode": (c_int32,),
    "WaitForNextSampleClock": (c_double, POINTER(_FLAG)),
    "ReadCounterScalarU32": (c_double, POINTER(c_uint32), _UNUSED),
    "ReadAnalogScalarF64": (c_double, POINTER(c_double), _UNUSED),
    "ReadDigitalLines": (
        *(c_int32, c_double, _FLAG, POINTER(c_uint8), c_uint32, POINTER(c_int32), POINTER(c_int32)),
        _UNUSED,
    ),
    "WriteAnalogScalarF64": (_FLAG, c_double, c_double, _UNUSED),
    "WriteDigitalLines": (
        *(c_int32, _FLAG, c_double, _FLAG, POINTER(c_uint8), POINTER(c_int32), _UNUSED),
    ),
    "CfgWatchdogDOExpirStates": (_TEXT, POINTER(c_int32), c_uint32),
    "ControlWatchdogTask": (c_int32,),
    "GetWatchdogHasExpired": (POINTER(_FLAG),),
}
_OTHERS = {
    "CreateTask": (_TEXT, POINTER(c_void_p)),
    "CreateWatchdogTimerTaskEx": (_TEXT, _TEXT, POINTER(c_void_p), c_double),
    "GetDevCIMaxSize": (_TEXT, POINTER(c_uint32)),
    "GetDevProductCategory": (_TEXT, POINTER(c_uint32)),
    "GetDevIsSimulated": (_TEXT, POINTER(_FLAG)),
    "ResetDevice": (_TEXT,),
    "GetErrorString": (c_int32, _TEXT, c_uint32),
    "GetExtendedErrorInfo": (_TEXT, c_uint32),
}
PROTOTYPES = {
    **{f"DAQmx{name}": (c_int32, c_void_p, *rest) for name, rest in _ON_TASKS.items()},
    **{f"DAQmx{name}": (c_int32, *arguments) for name, arguments in _OTHERS.items()},
}

_NO_SUCH_NAME = "use a name that the card has; `nilsdev` lists the cards"
_UNTIMED = "use a PCI, PCIe or PXI card, or `coil.timing: software` at a lower loop.rate"
_NO_CLOCK = "the card's sample clock has stopped: check that no other program has reset the card"
_REMEDIES = {
    **dict.fromkeys((-200220, -200170, -89120), _NO_SUCH_NAME),
    **dict.fromkeys((-200863, -201116, -209857, -200998), _UNTIMED),
    **dict.fromkeys((-200284, -200474), _NO_CLOCK),
    **dict.fromkeys(
        WATCHDOG_EXPIRED, "find what stalled this PC, or lengthen coil.enable.watchdog"
    ),
    -201410: "lower loop.rate",
    -200662: "use an X-series card, or do without by `coil.enable.watchdog: off`",
    -200666: "move coil.enable.line to a port that has no input, such as port1",
    -201477: "a chassis starts its watchdog only while idle: close all else, and start anew",
    -201478: "the chassis's watchdog has expired: disconnect the amplifier, and reset the chassis",
    -200668: "use a coil.enable.watchdog that the card can time",
    -50103: "close the program or test panel that has reserved the card",
    -50152: "see `settle doctor` and `dmesg` for IOMMU faults, or use `coil.timing: software`",
}


class DaqmxError(DeviceError):
    status = 0


class Daqmx:
    """The library. Its functions go by their names without `DAQmx`."""

    def __init__(self) -> None:
        self._library = Library(
            SONAME, PROTOTYPES, "install NI-DAQmx for Linux (NI's package ni-daqmx), and reboot"
        )

    def address(self, function: str) -> int:
        return self._library.address(f"DAQmx{function}")

    def call(self, subject: str, function: str, *arguments: Any, remedy: str = "") -> None:
        """Raise DaqmxError, which names `subject`. To be late is no failure outside the loop."""
        encoded = [each.encode() if isinstance(each, str) else each for each in arguments]
        status = self._library[f"DAQmx{function}"](*encoded)
        if status < 0 and status not in LATE_ERRORS:
            text = self._text("GetExtendedErrorInfo")
            raise self.failure(f"{subject}: DAQmx{function}", status, text, remedy)

    def ask(self, device: str, function: str) -> int:
        answer = c_uint32()
        self.call(device, function, device, answer)
        return answer.value

    def failure(self, action: str, status: int, text: str = "", remedy: str = "") -> DaqmxError:
        error = DaqmxError(
            f"{action} failed with {status}: {text or self._text('GetErrorString', status)}",
            _REMEDIES.get(status) or remedy or "check the card and the names in the config",
        )
        error.status = status
        return error

    def _text(self, function: str, *arguments: int) -> str:
        text = ctypes.create_string_buffer(_TEXT_BYTES)
        self._library[f"DAQmx{function}"](*arguments, text, _TEXT_BYTES)
        return " ".join(text.value.decode(errors="replace").split())


class Task:
    """A task for one physical channel, or with `watchdog_s` the watchdog of that channel's card."""

    def __init__(self, daqmx: Daqmx, channel: str, watchdog_s: float | None = None) -> None:
        self._daqmx, self.channel = daqmx, channel
        handle = c_void_p()
        if watchdog_s is None:
            daqmx.call(channel, "CreateTask", "", handle)
        else:
            device = device_of(channel)
            daqmx.call(channel, "CreateWatchdogTimerTaskEx", device, "", handle, watchdog_s)
        self.handle = handle.value or 0

    def call(self, function: str, *arguments: Any, remedy: str = "") -> None:
        self._daqmx.call(self.channel, function, self.handle, *arguments, remedy=remedy)

    def number(self, function: str, *arguments: str) -> float:
        answer = c_double()
        self.call(function, *arguments, answer)
        return answer.value

    def verify(self, remedy: str = "") -> None:
        """Have the settings checked. This neither reserves nor touches the card."""
        self.call("TaskControl", _VERIFY, remedy=remedy)

    def use_sample_clock(self, source: str, rate_hz: float) -> None:
        """One unbuffered sample at each tick of `source`, or for "" of the task's own clock."""
        self.call("CfgSampClkTiming", source, rate_hz, _RISING, _SINGLE_POINT, 1, remedy=_UNTIMED)
        self.call("SetRealTimeConvLateErrorsToWarnings", True, remedy=_UNTIMED)
        self.call("SetRealTimeNumOfWarmupIters", _WARM_UP_CYCLES)
        self.call("SetRealTimeWaitForNextSampClkWaitMode", _POLL)
        if source:
            self.call("SetReadWaitMode", _POLL)
        self.verify(_UNTIMED)

    def clear(self) -> None:
        """Stop the task and free it. A card that is gone cannot object to that."""
        with suppress(DaqmxError):
            self.call("ClearTask")
        self.handle = 0


def device_of(channel: str) -> str:
    return channel.partition("/")[0]
