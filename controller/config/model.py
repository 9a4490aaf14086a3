"""The validated config. Every value is in SI units; docs/config.md is the reference."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from controller.config.sensors import Sensor, check_names
from controller.support.errors import InputError
from controller.systems.law import law_class
from controller.systems.linear import MOST_TONES
from hal.driver import CoilOptions, EncoderOptions
from hal.errors import DeviceError
from hal.registry import coil_class, encoder_class
from hal.settings import (
    ANY_CASE,
    Amperes,
    AmperesPerVolt,
    ConflictError,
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
    Seconds,
    Settings,
    Volts,
    VoltsPerMetre,
    Whole,
)
from hal.units import format_quantity, parse_quantity
from sim.settings import (
    Friction,
    Resonance,
    SimCoilOptions,
    SimEncoderOptions,
    SimSettings,
    listed_modes,
)

FORMAT = 1
_END_STOP_CLEARANCE_M = 5e-3
_DEAD_BAND_SHARE = 0.1
_USUAL_STROKE_M, _LONGEST_STROKE_M = 0.05, 0.25  # of a voice coil


class LoopSettings(Settings):
    rate: Hertz = Field(40e3, ge=10, le=10e6)
    wait: Annotated[Literal["spin", "sleep"], ANY_CASE] = "spin"
    core: Whole | None = Field(None, ge=0, le=4095)
    strict: bool = False

    @property
    def period_ns(self) -> int:
        return round(1e9 / self.rate)


class PlantSettings(Settings):
    """The nominal plant, for which the gains are designed."""

    mass: Kilograms = Field(3.25, ge=1e-6, le=1e6)
    amplifier_gain: AmperesPerVolt = Field(0.8, ge=1e-6, le=1e4)
    force_constant: NewtonsPerAmpere = Field(11.1, ge=1e-6, le=1e6)
    delay: Seconds = Field(0.0, ge=0, le=1)
    resonance: Resonance | None = None
    modes: tuple[Resonance, ...] = ()
    load: Newtons = Field(0.0, ge=-1e6, le=1e6)  # positive pushes forward
    stiffness: NewtonsPerMetre = Field(0.0, ge=0, le=1e9)
    drag: NewtonSecondsPerMetre = Field(0.0, ge=0, le=1e6)
    dead_band: Volts = Field(0.0, ge=0, le=1e3)  # to either side
    amplifier_offset: Volts = Field(0.0, ge=-1e3, le=1e3)  # which shifts that band
    friction: Friction | None = None
    sticking: Newtons = Field(0.0, ge=0, le=1e6)

    @property
    def newtons_per_volt(self) -> float:
        return self.amplifier_gain * self.force_constant

    @property
    def friction_n(self) -> float:
        return self.friction.force if self.friction else 0.0

    @property
    def gain(self) -> float:
        """b, in m/(s²·V)."""
        return self.amplifier_gain * self.force_constant / self.mass

    @property
    def all_modes(self) -> tuple[Resonance, ...]:
        return listed_modes(self.resonance, self.modes)

    @model_validator(mode="after")
    def _modes_fit(self) -> Self:
        listed_modes(self.resonance, self.modes)
        return self


class Spec(Settings):
    settling_time: Seconds = Field(0.1, ge=1e-5, le=100)
    criterion: Percent = Field(5.0, ge=0.1, le=10)
    method: Annotated[Literal["formula", "exact"], ANY_CASE] = "formula"
    overshoot: Percent = Field(0.0, ge=0, le=50)
    correction: Number = Field(1.0, ge=0.25, le=4)  # the paper's (2.8), as `tune` measured it

    @property
    def is_exact(self) -> bool:
        """The paper has no formula for a response that overshoots."""
        return self.method == "exact" or self.overshoot > 0

    @model_validator(mode="after")
    def _formula_exists(self) -> Self:
        if not self.is_exact and self.criterion not in (2, 5):
            raise ConflictError("criterion", "has no formula; use 2 or 5, or `method: exact`")
        return self


class GainSettings(Settings):
    """Any gain that is left out comes from the spec. The law says which names are its own."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number | None]

    kp: VoltsPerMetre | None = Field(None, gt=0, le=1e20)
    ki: Number | None = Field(None, ge=0, le=1e25)
    kd: Number | None = Field(None, gt=0, le=1e20)
    tc: Seconds | None = Field(None, gt=0, le=1e3)
    k: VoltsPerMetre | None = Field(None, gt=0, le=1e20)

    @property
    def stated(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)


class Notch(Settings):
    """`(s² + depth·width·ω·s + ω²) / (s² + width·ω·s + ω²)` on the law's output."""

    frequency: Hertz = Field(ge=0.1)
    width: Number = Field(1.0, ge=0.01, le=4)
    depth: Number = Field(0.02, ge=0, le=1)


class ControllerSettings(Settings):
    law: Annotated[str, ANY_CASE] = "ipd"
    spec: Spec = Spec()
    gains: GainSettings = GainSettings()
    velocity_filter: Seconds | None = Field(None, ge=0, le=10)
    notch: Notch | None = None
    cancel: tuple[Annotated[Hertz, Field(ge=1)], ...] = Field((), max_length=MOST_TONES)

    @field_validator("cancel", mode="before")
    @classmethod
    def _one_tone(cls, tones: Any) -> Any:
        return [tones] if isinstance(tones, str | int | float) else tones

    @field_validator("cancel")
    @classmethod
    def _tones_differ(cls, tones: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(tones)) < len(tones):
            raise ValueError("has a tone twice; list each once")
        return tones

    @property
    def velocity_filter_s(self) -> float:
        """Short enough to move the settling time by about 0.1 % at most."""
        if self.velocity_filter is not None:
            return self.velocity_filter
        return min(self.spec.settling_time / 1000, 100e-6)

    @property
    def kept_gains(self) -> dict[str, float]:
        """The law's free gain, if it is stated: a redesign keeps that."""
        free = law_class(self.law).free_gain
        return {name: value for name, value in self.gains.stated.items() if name == free}

    @property
    def free_gain(self) -> float | None:
        return next(iter(self.kept_gains.values()), None)

    @model_validator(mode="after")
    def _gains_belong_to_law(self) -> Self:
        try:
            names = law_class(self.law).gain_names()
        except InputError as error:
            raise ConflictError("law", f"is not usable: {error.reason}; {error.remedy}") from None
        for name in self.gains.stated:
            if name not in names:
                raise ConflictError(
                    f"gains.{name}",
                    f"is not a gain of {self.law} ({', '.join(names)}); rename it, run `settle "
                    f"design --law {self.law}`, or add --set controller.gains=null",
                )
        return self


def _both_ways(kind: str) -> BeforeValidator:
    def expand(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return value
        size = parse_quantity(value.lstrip("±") if isinstance(value, str) else value, kind)
        if size <= 0:
            raise ValueError("is not positive; write one positive limit, or [low, high]")
        return (-size, size)

    return BeforeValidator(expand)


class Limits(Settings):
    """What the rig can take."""

    output: Annotated[tuple[Volts, Volts], _both_ways("voltage")] = (-10.0, 10.0)
    travel: Annotated[tuple[Metres, Metres], _both_ways("length")] = (-0.02, 0.02)
    speed: MetresPerSecond = Field(1.0, gt=0, le=100)
    continuous_current: Amperes = Field(2.0, ge=1e-9, le=1e4)
    thermal_time: Seconds = Field(10.0, ge=1e-3, le=1e5)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not -1e3 <= self.output[0] < 0 < self.output[1] <= 1e3:
            raise ConflictError("output", "must span 0 V within ±1000 V; write it as [low, high]")
        if not -10 <= self.travel[0] < self.travel[1] <= 10:
            raise ConflictError("travel", "must be [low, high], within ±10 m; check the unit")
        return self


class Safety(Settings):
    """When to trip. A blank is worked out from the design: see docs/safety.md."""

    following_error: Metres | None = Field(None, gt=0, le=20)
    saturation_time: Seconds | None = Field(None, gt=0, le=1e3)
    jump: Metres | None = Field(None, gt=0, le=20)
    stale_time: Seconds | None = Field(None, gt=0, le=60)
    stall_time: Seconds | None = Field(None, gt=0, le=60)
    miss_rate: Percent | None = Field(None, gt=0, le=100)
    on_lost_rows: Annotated[Literal["stop", "continue"], ANY_CASE] = "stop"


class Homing(Settings):
    """How to find out where the slider is: see docs/homing.md."""

    method: Annotated[Literal["none", "stop", "switch", "index"], ANY_CASE] = "none"
    direction: Annotated[Literal["negative", "positive"], ANY_CASE] = "negative"
    position: Metres = Field(-0.025, ge=-10, le=10)
    speed: MetresPerSecond = Field(5e-3, ge=1e-5, le=0.05)
    stroke: Metres | None = Field(None, gt=0, le=20)  # from stop to stop, as `tune` found it

    @property
    def is_set(self) -> bool:
        return self.method != "none"

    @property
    def way(self) -> float:
        return 1.0 if self.direction == "positive" else -1.0

    def lies_beyond(self, travel_m: tuple[float, float]) -> bool:
        return self.position > travel_m[1] if self.way > 0 else self.position < travel_m[0]

    def track_m(self, travel_m: tuple[float, float]) -> float:
        """The likely length of the track. The travel may be any small part of it."""
        beyond_m = max(travel_m[0] - self.position, self.position - travel_m[1], 0.0) * self.is_set
        around_m = travel_m[1] - travel_m[0] + 2 * max(beyond_m, _END_STOP_CLEARANCE_M)
        return self.stroke or max(around_m, _USUAL_STROKE_M)

    def search_m(self, travel_m: tuple[float, float]) -> float:
        """How far homing and parking look for a stop."""
        return max(2 * self.track_m(travel_m), _LONGEST_STROKE_M)


class Config(Settings):
    """A whole config file. Get one from `load_config`; the defaults are the simulated paper rig."""

    format: Whole = FORMAT
    loop: LoopSettings = LoopSettings()
    plant: PlantSettings = PlantSettings()
    controller: ControllerSettings = ControllerSettings()
    limits: Limits = Limits()
    safety: Safety = Safety()
    homing: Homing = Homing()
    encoder: SerializeAsAny[EncoderOptions] = SimEncoderOptions()
    coil: SerializeAsAny[CoilOptions] = SimCoilOptions()
    sensors: dict[str, Sensor] = Field(default_factory=dict)
    sim: SimSettings = SimSettings()

    @property
    def simulation(self) -> SimSettings:
        """`sim`, with its blanks filled from `plant` and `limits`."""
        low_m, high_m = self.limits.travel
        defaults = {
            "mass": self.plant.mass,
            "amplifier_gain": self.plant.amplifier_gain,
            "force_constant": self.plant.force_constant,
            "end_stops": (
                min(low_m - _END_STOP_CLEARANCE_M, self.sim.position),
                max(high_m + _END_STOP_CLEARANCE_M, self.sim.position),
            ),
        }
        blanks = {key: value for key, value in defaults.items() if getattr(self.sim, key) is None}
        return self.sim.model_copy(update=blanks)

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != FORMAT:
            remedy = "upgrade settle" if version > FORMAT else f"write `format: {FORMAT}`"
            raise ValueError(f"is unknown: this settle reads format {FORMAT}; {remedy}")
        return version

    @field_validator("encoder", "coil", mode="before")
    @classmethod
    def _options_of_driver(cls, block: Any, info: ValidationInfo) -> Any:
        if not isinstance(block, dict):
            return block
        name = str(block.get("driver", "sim")).strip().lower()
        try:
            driver = encoder_class(name) if info.field_name == "encoder" else coil_class(name)
        except DeviceError as error:
            raise ConflictError(
                "driver", f"is not usable: {error.reason}; {error.remedy}"
            ) from None
        return driver.Options.model_validate({**block, "driver": name})

    @field_validator("sensors")
    @classmethod
    def _sensors_fit(cls, sensors: dict[str, Sensor]) -> dict[str, Sensor]:
        check_names(sensors)
        return sensors

    @model_validator(mode="after")
    def _homing_fits(self) -> Self:
        homing, travel = self.homing, self.limits.travel
        if homing.method == "stop" and not homing.lies_beyond(travel):
            end = format_quantity(travel[homing.way > 0], "m")
            raise ConflictError(
                "homing.position",
                f"is not beyond the {homing.direction} end of limits.travel, {end}; state where "
                "that stop is, change homing.direction, or narrow the travel",
            )
        if homing.is_set and homing.speed > self.limits.speed:
            raise ConflictError("homing.speed", "is above limits.speed; lower it")
        return self

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        drivers = encoder_class(self.encoder.driver), coil_class(self.coil.driver)
        if not all(driver.always_simulated for driver in drivers):
            for key in ("output", "travel", "continuous_current"):
                if key not in self.limits.model_fields_set:
                    raise ConflictError(
                        f"limits.{key}", "has no default on a real rig; state what yours can take"
                    )
        notch = self.controller.notch
        if notch and notch.frequency > 0.4 * self.loop.rate:
            raise ConflictError(
                "controller.notch.frequency", "is above 0.4 × loop.rate; lower it or raise the rate"
            )
        if max(self.controller.cancel, default=0) > 0.2 * self.loop.rate:
            raise ConflictError(
                "controller.cancel", "has a tone above 0.2 × loop.rate; leave it out"
            )
        plant, most_v = self.plant, min(-self.limits.output[0], self.limits.output[1])
        rubbing_v = (plant.sticking + plant.friction_n) / plant.newtons_per_volt
        for key, size_v, share in (
            ("dead_band", plant.dead_band, _DEAD_BAND_SHARE),
            ("amplifier_offset", abs(plant.amplifier_offset), _DEAD_BAND_SHARE),
            ("sticking" if plant.sticking > plant.friction_n else "friction", rubbing_v, 0.5),
        ):
            if size_v > share * most_v:
                raise ConflictError(
                    f"plant.{key}", f"takes over {share:.0%} of limits.output; check its unit"
                )
        for index, mode in enumerate(self.plant.modes):
            if mode.frequency >= 0.5 * self.loop.rate:
                raise ConflictError(
                    f"plant.modes.{index}.frequency",
                    "is beyond the Nyquist rate; leave the mode out, or raise loop.rate",
                )
        for key in ("stall_time", "stale_time"):
            limit_s = getattr(self.safety, key)
            if limit_s is not None and limit_s < 1 / self.loop.rate:
                raise ConflictError(f"safety.{key}", "is shorter than the loop's period; raise it")
        return self
