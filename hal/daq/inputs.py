"""What a card of either make can read besides a count: switches, an index, an analog sensor."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hal.common.inputs import SWITCHES
from hal.daq.records import Inputs
from hal.driver import EncoderOptions
from hal.errors import DeviceError
from hal.settings import ANY_CASE, Metres, MetresPerVolt, Settings, Volts
from hal.units import format_quantity

OUT_OF_RANGE = -10_001  # a status of neither library

_STEPS = 1 << 16
_NOISE_STEPS = 2
_COARSER = 1.5  # half way to one bit less
_VALID_SHARE = 0.99

_Level = Annotated[Literal["high", "low"], ANY_CASE]


class IndexPhase(Settings):
    phase: tuple[_Level, _Level] = ("high", "high")  # of A and B, at the count that is the index


class AnalogOptions(EncoderOptions):
    resolution: Metres = Field(1e-2, ge=1e-15, le=1e-2)  # Unless stated, it is derived below.
    scale: MetresPerVolt = Field(ge=1e-9, le=1)
    range: Volts = Field(10.0, ge=0.1, le=100)
    valid: tuple[Volts, Volts] | None = None
    noise: Metres | None = Field(None, ge=0, le=1e-2)
    reference: Annotated[Literal["ground", "common", "differential"], ANY_CASE] | None = None

    @property
    def valid_v(self) -> tuple[float, float]:
        return self.valid or (-_VALID_SHARE * self.range, _VALID_SHARE * self.range)

    def noise_m(self, step_v: float) -> float:
        """`step_v` is one step of the card's own converter, in the range that it uses."""
        step_m = max(self.resolution, step_v * self.scale)
        return _NOISE_STEPS * step_m if self.noise is None else self.noise

    def step_notes(self, step_v: float) -> tuple[str, ...]:
        """The config is judged before any card is opened, so its resolution cannot follow."""
        step_m = step_v * self.scale
        if step_m < _COARSER * self.resolution:
            return ()
        return (
            f"a step of the card's converter is {format_quantity(step_m, 'm', 4)}, and no smaller "
            "band can be judged: state that as encoder.resolution",
        )

    @model_validator(mode="after")
    def _fits_the_range(self) -> Self:
        if not -self.range < self.valid_v[0] < self.valid_v[1] < self.range:
            raise ValueError(
                f"has `valid` at or beyond the input's range of ±{self.range:g} V, where a clipped "
                "reading would pass for true; write it as [low, high], inside that range"
            )
        if "resolution" not in self.model_fields_set:
            vars(self)["resolution"] = self.scale * 2 * self.range / _STEPS
        return self


def set_switch(inputs: Inputs, name: str, bit: int, *, pressed_at_zero: bool) -> None:
    """`bit` is the switch's place in the word of levels that the card gives."""
    inputs.fitted |= SWITCHES[name]
    number = list(SWITCHES).index(name)
    inputs.switch_masks[number] = 1 << bit
    inputs.pressed_levels[number] = 0 if pressed_at_zero else 1 << bit


def set_sensor(inputs: Inputs, options: AnalogOptions) -> None:
    inputs.is_analog, inputs.counts_per_volt = True, options.scale / options.resolution
    inputs.low_v, inputs.high_v = options.valid_v


def out_of_range(inputs: Inputs) -> DeviceError:
    return DeviceError(
        f"the position sensor gives {inputs.volts:.4g} V, outside its valid range of "
        f"{inputs.low_v:.4g} to {inputs.high_v:.4g} V",
        "bring the slider back into the sensor's range, and check its cable and encoder.valid",
    )


def on_enable_line(name: str) -> DeviceError:
    return DeviceError(
        f"encoder.switches.{name} is on the line of coil.enable", "give each a line of its own"
    )
