"""Quantities given as arguments, from Python or the command line."""

from typing import TypeAlias

from controller.errors import InputError
from hal.units import parse_quantity

# A number in SI units, or text with a unit: 1e-5, "10 um".
Quantity: TypeAlias = float | str


def quantity(name: str, value: Quantity, kind: str) -> float:
    try:
        return parse_quantity(value, kind)
    except ValueError as error:
        problem, _, remedy = str(error).partition("; ")
        raise InputError(f"{name} = {value!r} {problem}", remedy) from None


def criterion_percent(value: Quantity) -> float:
    percent = quantity("criterion", value, "percentage")
    if not 0 < percent < 100:
        raise InputError(f"criterion = {value!r} is out of range", "use a percentage, such as 2")
    return percent


def window_m(value: Quantity | None, criterion: Quantity | None = None) -> float | None:
    """Half the width of a band that replaces the percentage."""
    if value is None:
        return None
    if criterion is not None:
        raise InputError("criterion and window are both given, and each sets the band", "drop one")
    half_width_m = quantity("window", value, "length")
    if not half_width_m > 0:
        raise InputError(f"window = {value!r} is out of range", "give half the band's width")
    return half_width_m
