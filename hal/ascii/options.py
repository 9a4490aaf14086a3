"""The `encoder:` and `coil:` blocks of the ASCII driver, and their presets."""

from abc import abstractmethod
from functools import cache, partial
from importlib.resources import files
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from hal.ascii.format import parse_template
from hal.driver import CoilOptions, DevicePath, EncoderOptions
from hal.serial.port import Baud
from hal.settings import ANY_CASE, Amperes, Seconds, Settings, Volts, Whole

_MOST_COMMANDS = 32


def _checked(text: str, field: str, is_reply: bool) -> str:
    parse_template(text, field, is_reply=is_reply)
    return text


def _template(field: str = "", *, is_reply: bool = False) -> AfterValidator:
    return AfterValidator(partial(_checked, field=field, is_reply=is_reply))


def _line_end(text: str) -> str:
    last_fits = text[-1:] in ("\r", "\n") or (text[-1:].isprintable() and not text[-1:].isalnum())
    if not (text.isascii() and text.strip(" ") and last_fits and text[:-1] in ("", "\r", "\n")):
        raise ValueError('is not a line end; write "\\r", "\\n", "\\r\\n" or ";", in double quotes')
    return text


_Request = Annotated[str, Field(min_length=1), _template()]
_Acknowledgement = Annotated[str, _template(is_reply=True)]
_LineEnd = Annotated[str, AfterValidator(_line_end)]
_Code = Annotated[Whole, Field(ge=-(2**32), le=2**32)]


class Command(Settings):
    """A request outside the loop, and its reply: empty if there is none."""

    send: _Request
    expect: _Acknowledgement


class Query(Settings):
    """A request outside the loop, whose reply holds a number."""

    send: _Request
    expect: Annotated[str, _template("code", is_reply=True)]


class StatusBit(Settings):
    bit: Whole = Field(ge=0, le=63)
    means: str = Field(min_length=1, max_length=200)


class StatusQuery(Query):
    """Each of `bits`, while it is set, says why the amplifier is not on."""

    bits: Annotated[tuple[StatusBit, ...], Field(max_length=64)]


class PowerUp(Settings):
    """For a device that starts at another baud rate: the request that changes it."""

    baud: Baud
    request: Annotated[str, _template("baud")]


_Commands = Annotated[tuple[Command, ...], Field(max_length=_MOST_COMMANDS)]


@cache
def _presets() -> dict[str, dict[str, dict[str, Any]]]:
    from ruamel.yaml import YAML

    text = files("hal.ascii").joinpath("presets.yaml").read_text(encoding="utf-8")
    return dict(YAML(typ="safe").load(text))


class LineOptions(Settings):
    """The keys that both blocks have."""

    role: ClassVar[str]

    preset: Annotated[Literal["copley", "qsb"] | None, ANY_CASE] = None
    port: DevicePath
    baud: Baud
    fastest_baud: Baud | None = None
    power_up: PowerUp | None = None
    request_end: _LineEnd = "\r"
    reply_end: _LineEnd = "\r"
    timeout: Seconds = Field(0.04, ge=1e-4, le=60)
    boot_time: Seconds = Field(3.0, ge=0, le=60)
    setup: _Commands = ()
    lockstep: bool = False

    @abstractmethod
    def wire_bytes(self) -> tuple[int, int]:
        """The loop's request and its reply, each at its longest."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, block: Any) -> Any:
        if not isinstance(block, dict) or not block.get("preset"):
            return block
        name = str(block["preset"]).strip().lower()
        if name not in _presets():
            raise ValueError(f"has the unknown preset {name!r}; use {' or '.join(_presets())}")
        preset = _presets()[name]
        if cls.role not in preset:
            raise ValueError(f"names the preset {name}, which has no {cls.role}; choose another")
        return {**preset["line"], **preset[cls.role], **block}

    @model_validator(mode="after")
    def _baud_is_possible(self) -> Self:
        if self.fastest_baud and self.baud > self.fastest_baud:
            raise ValueError(f"has too high a `baud` for the device; use {self.fastest_baud}")
        return self


class AsciiEncoderOptions(LineOptions, EncoderOptions):
    role: ClassVar[str] = "encoder"

    request: _Request
    reply: Annotated[str, _template("count", is_reply=True)]
    bits: Whole = Field(32, ge=8, le=48)

    def wire_bytes(self) -> tuple[int, int]:
        reply = parse_template(self.reply, "count", is_reply=True)
        longest = reply.fill(2**self.bits - 1 if reply.base == 16 else -(2 ** (self.bits - 1)))
        return len(self.request + self.request_end), len(longest + self.reply_end)


class AsciiCoilOptions(LineOptions, CoilOptions):
    role: ClassVar[str] = "coil"

    request: Annotated[str, _template("code")]
    reply: _Acknowledgement
    volts_per_code: Volts | None = Field(None, ge=1e-12, le=1e3)
    amperes_per_code: Amperes | None = Field(None, ge=1e-12, le=1e3)
    codes: tuple[_Code, _Code]
    zero_code: _Code = 0
    enable: _Commands = ()
    disable: _Commands = ()
    peak: Query | None = None
    continuous: Query | None = None
    offset: Query | None = None
    status: StatusQuery | None = None

    def wire_bytes(self) -> tuple[int, int]:
        longest = max(map(parse_template(self.request, "code").fill, self.codes), key=len)
        return len(longest + self.request_end), len(self.reply and self.reply + self.reply_end)

    @field_validator("codes")
    @classmethod
    def _in_order(cls, codes: tuple[int, int]) -> tuple[int, int]:
        if codes[0] >= codes[1]:
            raise ValueError("is not a range; write it as [lowest, highest]")
        return codes

    @model_validator(mode="after")
    def _describes_a_dac(self) -> Self:
        if (self.volts_per_code is None) == (self.amperes_per_code is None):
            raise ValueError("needs one scale; give `volts_per_code` or `amperes_per_code`")
        lowest, highest = self.codes
        if not lowest < self.zero_code < highest:
            raise ValueError("has `zero_code` outside `codes`; the coil must push both ways")
        number = parse_template(self.request, "code")
        room = number.base**number.width // (2 if number.base == 16 and lowest < 0 else 1)
        if number.width and (highest >= room or -lowest >= room + (number.base == 16)):
            raise ValueError("has `codes` too wide for the digits in `request`; add digits")
        if self.enable and not self.disable:
            raise ValueError("has `enable` but no `disable`; add the requests that switch it off")
        return self
