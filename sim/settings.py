"""The `sim:` block, and the options of the simulated encoder and coil."""

import math
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from hal.driver import CoilOptions, EncoderOptions
from hal.settings import (
    ANY_CASE,
    AmperesPerVolt,
    Hertz,
    Kilograms,
    Metres,
    MetresPerSecond,
    Newtons,
    NewtonSecondsPerMetre,
    NewtonsPerAmpere,
    NewtonsPerMetre,
    Number,
    Percent,
    Radians,
    Seconds,
    Settings,
    Volts,
    Whole,
)

FaultKind = Literal[
    "encoder_reversed",
    "encoder_frozen",
    "encoder_stale",
    "encoder_jump",
    "encoder_glitch",
    "encoder_nan",
    "encoder_error",
    "coil_error",
    "coil_unplugged",
    "blocked",
    "stall",
    "slow_cycles",
]
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)
MAX_EVENTS = 16
MOST_MODES = 8

_Moment = Annotated[Seconds, Field(ge=0, le=1e7)]
_Force = Annotated[Newtons, Field(ge=-1e6, le=1e6)]
_Friction = Annotated[Newtons, Field(ge=0, le=1e6)]
_Place = Annotated[Metres, Field(ge=-20, le=20)]


class SimEncoderOptions(EncoderOptions):
    driver: Annotated[str, ANY_CASE] = "sim"
    resolution: Metres = Field(1e-9, ge=1e-15, le=1e-2)
    bits: Whole = Field(32, ge=8, le=52)
    noise: Metres = Field(0.0, ge=0, le=1e-3)


class SimCoilOptions(CoilOptions):
    driver: Annotated[str, ANY_CASE] = "sim"
    bits: Whole = Field(16, ge=4, le=32)
    range: Volts = Field(10.0, ge=1e-3, le=1e3)


class Resonance(Settings):
    """A flexible mode: it adds `gain·b / (s² + 2·damping·ω·s + ω²)` to the rigid `b / s²`."""

    frequency: Hertz = Field(ge=0.1, le=1e5)
    damping: Number = Field(0.01, ge=1e-4, le=1)
    gain: Number = Field(1.0, ge=-100, le=100)


def listed_modes(
    resonance: Resonance | None, modes: tuple[Resonance, ...]
) -> tuple[Resonance, ...]:
    """`resonance` is one more of the `modes`."""
    every = (resonance, *modes) if resonance else modes
    if len(every) > MOST_MODES:
        raise ValueError(
            f"has {len(every)} modes in `modes` and `resonance`; keep the {MOST_MODES} strongest"
        )
    return every


class LoadStep(Settings):
    at: _Moment
    force: _Force


class LoadSine(Settings):
    amplitude: _Force
    frequency: Hertz = Field(gt=0, le=1e5)


class Friction(Settings):
    """Dahl's: a spring at first, which gives way to a steady `force` over about a `distance`."""

    force: _Friction
    distance: Metres = Field(2e-6, ge=1e-9, le=1)


class Hum(Settings):
    amplitude: _Force
    frequency: Hertz = Field(50.0, gt=0, le=1e4)


class Cogging(Settings):
    """A force of `force·sin(2π·position / period)`."""

    force: _Force
    period: Metres = Field(ge=1e-6, le=10)


class Droop(Settings):
    """The force constant falls by this `percent` at ±`at`, with the square of the position."""

    percent: Percent = Field(ge=-100, le=100)
    at: Metres = Field(ge=1e-6, le=20)


class CyclicError(Settings):
    """The encoder reads `amplitude·sin(2π·position / period)` too much."""

    amplitude: Metres = Field(ge=-1e-3, le=1e-3)
    period: Metres = Field(ge=1e-9, le=1)


class LimitSwitch(Settings):
    """Pressed from `at` outwards, and released `hysteresis` further in."""

    at: _Place
    hysteresis: Metres = Field(0.0, ge=0, le=1)
    bounce: Seconds = Field(0.0, ge=0, le=10)
    stuck: Annotated[Literal["pressed", "released"], ANY_CASE] | None = None


class HomeSwitch(LimitSwitch):
    side: Annotated[Literal["negative", "positive"], ANY_CASE] = "negative"  # where it is pressed


class Switches(Settings):
    negative: LimitSwitch | None = None
    positive: LimitSwitch | None = None
    home: HomeSwitch | None = None


class Index(Settings):
    at: _Place
    counter: Annotated[Literal["latches", "reloads"], ANY_CASE] = "latches"


class Fault(Settings):
    """Something that goes wrong `at` a time after the first enabling, for good or a `duration`."""

    kind: Annotated[FaultKind, ANY_CASE]
    at: _Moment = 0.0
    duration: Seconds | None = Field(None, gt=0, le=1e7)
    size: _Place = 100e-6

    @model_validator(mode="after")
    def _stall_ends(self) -> Self:
        if self.kind == "stall" and (self.duration is None or self.duration > 10):
            raise ValueError("needs a `duration` of at most 10 s for a stall; add one")
        return self


class SimSettings(Settings):
    """What the simulated rig really is. The config fills the blanks from `plant` and `limits`."""

    mass: Kilograms | None = Field(None, ge=1e-6, le=1e6)
    amplifier_gain: AmperesPerVolt | None = Field(None, ge=-1e4, le=1e4)
    force_constant: NewtonsPerAmpere | None = Field(None, ge=-1e6, le=1e6)
    droop: Droop | None = None
    amplifier_lag: Seconds = Field(0.0, ge=0, le=10)
    delay: Seconds = Field(0.0, ge=0, le=1)
    amplifier_offset: Volts = Field(0.0, ge=-1e3, le=1e3)
    dead_band: Volts = Field(0.0, ge=0, le=1e3)
    hum: Hum | None = None
    free: bool = False
    position: _Place = 0.0
    velocity: MetresPerSecond = Field(0.0, ge=-100, le=100)
    tilt: Radians = 0.0
    load: _Force = 0.0
    load_steps: tuple[LoadStep, ...] = Field((), max_length=MAX_EVENTS)
    load_sine: LoadSine | None = None
    stiffness: NewtonsPerMetre = Field(0.0, ge=0, le=1e9)
    drag: NewtonSecondsPerMetre = Field(0.0, ge=0, le=1e6)
    friction: Friction | None = None
    cogging: Cogging | None = None
    sticking: _Friction = 0.0
    breakaway: _Friction | None = None
    resonance: Resonance | None = None
    modes: tuple[Resonance, ...] = ()
    end_stops: tuple[_Place, _Place] | None = None
    bounce: Number = Field(0.0, ge=0, le=1)
    stop_stiffness: NewtonsPerMetre | None = Field(None, gt=0, le=1e9)
    counter_starts_at_zero: bool = False
    cyclic_error: CyclicError | None = None
    scale_error: Number = Field(0.0, ge=-0.5, le=0.5)
    switches: Switches | None = None
    index: Index | None = None
    faults: tuple[Fault, ...] = Field((), max_length=MAX_EVENTS)
    seed: Whole = Field(0, ge=0, lt=2**63)

    @property
    def all_modes(self) -> tuple[Resonance, ...]:
        return listed_modes(self.resonance, self.modes)

    @model_validator(mode="after")
    def _modes_fit(self) -> Self:
        listed_modes(self.resonance, self.modes)
        return self

    @field_validator("tilt")
    @classmethod
    def _at_most_vertical(cls, tilt: float) -> float:
        if abs(tilt) > math.radians(90.01):
            raise ValueError(
                "is beyond vertical; a bare number is in rad, so write `mrad` or `deg`"
            )
        return tilt

    @model_validator(mode="after")
    def _breaks_away_above_sticking(self) -> Self:
        if self.breakaway is not None and self.breakaway < self.sticking:
            raise ValueError("has `breakaway` below `sticking`; raise it, or leave it out")
        return self

    @model_validator(mode="after")
    def _starts_between_stops(self) -> Self:
        if self.end_stops and not self.end_stops[0] <= self.position <= self.end_stops[1]:
            raise ValueError("has `position` outside `end_stops`; write the stops as [low, high]")
        return self
