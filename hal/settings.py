"""The base class and field types of every block in a config file."""

from functools import partial
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from hal.units import parse_quantity


class Settings(BaseModel):
    """A frozen block of SI values. A key that nothing reads is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=False)


class ConflictError(ValueError):
    """Keys that are each valid do not fit together. `key` is the one to change."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def _quantity(kind: str) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, kind=kind))


def _fold_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("is not a number; write a whole number")
    return value


ANY_CASE = BeforeValidator(_fold_case)

Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
Number = Annotated[float, _quantity("number")]
Percent = Annotated[float, _quantity("percentage")]
Metres = Annotated[float, _quantity("length")]
Seconds = Annotated[float, _quantity("time")]
Hertz = Annotated[float, _quantity("frequency")]
Kilograms = Annotated[float, _quantity("mass")]
Volts = Annotated[float, _quantity("voltage")]
Amperes = Annotated[float, _quantity("current")]
Newtons = Annotated[float, _quantity("force")]
MetresPerSecond = Annotated[float, _quantity("speed")]
NewtonsPerMetre = Annotated[float, _quantity("stiffness")]
NewtonSecondsPerMetre = Annotated[float, _quantity("drag")]
Radians = Annotated[float, _quantity("angle")]
AmperesPerVolt = Annotated[float, _quantity("amplifier gain")]
NewtonsPerAmpere = Annotated[float, _quantity("force constant")]
VoltsPerMetre = Annotated[float, _quantity("position gain")]
MetresPerVolt = Annotated[float, _quantity("sensor scale")]
