"""The `encoder:` and `coil:` blocks of the NI-DAQmx drivers."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from hal.common.switches import Switch, Switches
from hal.daq.inputs import AnalogOptions, IndexPhase
from hal.driver import CoilOptions, EncoderOptions
from hal.settings import ANY_CASE, Seconds, Settings, Volts


def _named(pattern: str, example: str) -> BeforeValidator:
    """One name. NI-DAQmx would also take a list or a range, and drive every channel in it."""

    def check(name: object) -> str:
        text = name.strip() if isinstance(name, str) else ""
        if not re.fullmatch(pattern, text, re.ASCII | re.IGNORECASE):
            raise ValueError(f"is not one such name; write it like {example}")
        return text

    return BeforeValidator(check)


def _off_as_none(value: object) -> object:
    return None if value is False or str(value).strip().lower() == "off" else value


_DEVICE = r"[\w-]{1,255}"
_Terminal = Annotated[str, _named(r"PFI\d{1,2}", "PFI8")]
_Line = Annotated[str, _named(_DEVICE + r"/port\d{1,2}/line\d{1,2}", "Dev1/port0/line0")]
_Timeout = Annotated[Seconds, Field(ge=1e-4, le=30)]


class DaqmxSwitch(Switch):
    line: _Line


class DaqmxSwitches(Switches[DaqmxSwitch]):
    pass


class DaqmxInputOptions(EncoderOptions):
    switches: DaqmxSwitches | None = None


class DaqmxAnalogOptions(AnalogOptions, DaqmxInputOptions):
    input: Annotated[str, _named(_DEVICE + r"/ai\d{1,3}", "Dev1/ai0")]


class DaqmxIndex(IndexPhase):
    z: _Terminal | None = None


class DaqmxEncoderOptions(DaqmxInputOptions):
    counter: Annotated[str, _named(_DEVICE + r"/ctr\d{1,2}", "Dev1/ctr0")]
    a: _Terminal | None = None
    b: _Terminal | None = None
    index: DaqmxIndex | None = None


class EnableLine(Settings):
    line: _Line
    active_low: bool = False
    watchdog: Annotated[_Timeout | None, BeforeValidator(_off_as_none)] = 0.05


class DaqmxCoilOptions(CoilOptions):
    output: Annotated[str, _named(_DEVICE + r"/ao\d{1,2}", "Dev1/ao0")]
    range: Volts = Field(10.0, ge=0.1, le=1e3)
    timing: Annotated[Literal["hardware", "software"], ANY_CASE] = "hardware"
    enable: EnableLine | None = None
