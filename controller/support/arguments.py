"""Quantities given as arguments, from Python or the command line."""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from typing import Any, TypeAlias

from controller.support.errors import InputError
from hal.units import parse_quantity

# A number in SI units, or text with a unit: 1e-5, "10 um".
Quantity: TypeAlias = float | str


def plain(value: Any) -> Any:
    """A copy in Python's own types, so that nothing further in meets numpy's or any other."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(plain, value))
    if hasattr(value, "dtype") and hasattr(value, "tolist"):
        if value.dtype.kind in "cmM":  # Complex, or a time that would lose its unit.
            return repr(value)
        listed = value.tolist()
        return float(listed) if hasattr(listed, "dtype") else plain(listed)  # a long double
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)  # One that is too long for a float may be too long to print.
        return number if abs(number) < 10**300 else math.inf if number > 0 else -math.inf
    if isinstance(value, Fraction | Decimal):
        try:
            return float(value)
        except (OverflowError, ValueError):
            return math.nan
    return value


def whole(name: str, value: object, least: int, most: int) -> int:
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, int) or not least <= number <= most:
        raise InputError(
            f"{name} = {number!r} is out of range", f"use a whole number from {least} to {most}"
        )
    return number


def quantity(name: str, value: Quantity, kind: str) -> float:
    value = plain(value)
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


def filter_time_s(value: Quantity) -> float:
    """The length of a centred average. 0 stands for none."""
    filter_s = quantity("filter", value, "time")
    if filter_s and not 1e-12 <= filter_s <= 1e6:
        raise InputError(
            f"filter = {plain(value)!r} is out of range", "give the time to average over, or 0"
        )
    return filter_s
