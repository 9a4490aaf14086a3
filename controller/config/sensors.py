"""The `sensors:` block: more channels that are recorded, and not steered by."""

import re
from functools import cache
from typing import Annotated, Any

from pydantic import ConfigDict, Field, create_model, model_validator

from hal.driver import MOST_SENSORS, EncoderOptions
from hal.errors import DeviceError
from hal.registry import encoder_class
from hal.settings import ANY_CASE, ConflictError, Metres, Number, Settings
from hal.units import QUANTITY, parse_quantity

# What the record, the exports and the scope call their own columns, without the unit.
_TAKEN = re.compile(
    r"(time|reference|position|expected|output|late|io|injected|cancel|phase|state|count|speed|error|"
    r"criterion|window|filter|resolution|judged|run|info)(_(s|m|v|ns|m_s|percent))?|"
    r"(kind|stop_reason|trip)_.*",
    re.IGNORECASE,
)
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,31}")  # which MATLAB takes too
_IN_THE_UNIT = ("resolution", "offset", "scale", "noise")


class Sensor(Settings):
    """Any encoder driver, with that driver's own keys beside these."""

    model_config = ConfigDict(extra="allow")

    driver: Annotated[str, ANY_CASE] = "sim"
    unit: str = Field("m", pattern=r"^[^\x00-\x1f\x7f$\\]{1,16}$")
    trip_above: Number | None = None

    @property
    def is_length(self) -> bool:
        return self.unit == "m"

    @property
    def options(self) -> EncoderOptions:
        keys = {**(self.model_extra or {}), "driver": self.driver}
        return _options_class(self.driver, self.is_length).model_validate(keys)

    def column(self, name: str) -> str:
        return f"{name}_m" if self.is_length else name

    @model_validator(mode="before")
    @classmethod
    def _in_plain_numbers(cls, block: Any) -> Any:
        block = {} if block is None else block
        if not isinstance(block, dict):
            return block
        unit, keys = block.get("unit", "m"), dict(block)
        if unit != "m":
            _check_is_no_length(unit)
            for key in keys.keys() & {*_IN_THE_UNIT, "trip_above"}:
                keys[key] = _without_unit(key, keys[key], str(unit))
        own = {key: keys.pop(key) for key in ("unit", "trip_above") if key in keys}
        if unit == "m" and "trip_above" in own:
            own |= _Length.model_validate({"trip_above": own["trip_above"]}).model_dump()
        keys["driver"] = str(keys.get("driver", "sim")).strip().lower()
        try:
            options = _options_class(keys["driver"], unit == "m").model_validate(keys)
        except DeviceError as error:
            raise ConflictError(
                "driver", f"is not usable: {error.reason}; {error.remedy}"
            ) from None
        return options.model_dump(mode="json", exclude_unset=True) | own


class _Length(Settings):
    trip_above: Metres | None


def check_names(sensors: dict[str, Sensor]) -> None:
    if len(sensors) > MOST_SENSORS:
        raise ValueError(f"has {len(sensors)} sensors; keep {MOST_SENSORS} at most")
    columns = [sensor.column(name).lower() for name, sensor in sensors.items()]
    for name, column in zip(sensors, columns, strict=True):
        if not _NAME.fullmatch(name):
            raise ConflictError(
                name, "is no name for a column; use a letter, and up to 31 letters, digits or _"
            )
        if _TAKEN.fullmatch(name) or _TAKEN.fullmatch(column) or columns.count(column) > 1:
            raise ConflictError(name, "is named like another column; rename the sensor")


def _without_unit(key: str, value: object, unit: str) -> object:
    if not isinstance(value, str) or not (typed := QUANTITY.fullmatch(value.strip())):
        return value
    own = f"{unit}/V" if key == "scale" else unit
    if typed[2].startswith(","):  # The number's own complaint is the better one.
        return value
    if typed[2] not in ("", unit, own):
        raise ConflictError(key, f"is not in the sensor's unit; write it as a number in {own}")
    return typed[1]


def _check_is_no_length(unit: object) -> None:
    try:
        parse_quantity(f"1 {unit}", "length")
    except ValueError:
        return
    raise ConflictError(
        "unit", "is a length, and those are recorded in metres; remove it, and give each value one"
    )


@cache
def _options_class(driver: str, is_length: bool) -> type[EncoderOptions]:
    """For another unit, the driver's lengths become plain numbers, without a stage's bounds."""
    options = encoder_class(driver).Options
    if is_length:
        return options
    bounds: dict[str, Any] = {"resolution": {"gt": 0}, "scale": {"gt": 0}, "noise": {"ge": 0}}
    plain: dict[str, Any] = {
        key: (Number, Field(field.default, **bounds.get(key, {})))
        for key, field in options.model_fields.items()
        if key in _IN_THE_UNIT
    }
    return create_model(options.__name__, __base__=options, **plain)
