"""Quantities: a bare SI number, or a number with a unit of the right kind."""

import math
import re
import unicodedata
from decimal import Decimal, DecimalException

_LENGTH = {"m": 0, "cm": -2, "mm": -3, "um": -6, "micron": -6, "nm": -9, "pm": -12}

# Powers of ten, so that `10 um` is the same float as `1e-5`. The first unit is the SI one.
_EXPONENTS: dict[str, dict[str, int]] = {
    "length": _LENGTH,
    "time": {"s": 0, "sec": 0, "ms": -3, "msec": -3, "us": -6, "ns": -9, "min": 0, "h": 0},
    "frequency": {"Hz": 0, "kHz": 3, "MHz": 6},
    "mass": {"kg": 0, "g": -3},
    "voltage": {"V": 0, "mV": -3, "uV": -6},
    "current": {"A": 0, "mA": -3},
    "force": {"N": 0, "kN": 3, "mN": -3, "uN": -6},
    "speed": {f"{unit}/s": exponent for unit, exponent in _LENGTH.items()},
    "acceleration": {"m/s²": 0, "mm/s²": -3, "um/s²": -6},
    "stiffness": {"N/m": 0, "N/mm": 3, "kN/m": 3, "N/um": 6},
    "drag": {"N·s/m": 0, "N*s/m": 0, "Ns/m": 0, "kg/s": 0},
    "angle": {"rad": 0, "mrad": -3, "urad": -6, "deg": 0, "°": 0},
    "amplifier gain": {"A/V": 0, "mA/V": -3},
    "force constant": {"N/A": 0, "mN/A": -3},
    "position gain": {"V/m": 0, "V/mm": 3, "V/um": 6},
    "sensor scale": {f"{unit}/V": exponent for unit, exponent in _LENGTH.items()},
    "percentage": {"%": 0},
    "number": {},
}
_FACTORS = {"min": 60, "h": 3600, "deg": math.pi / 180, "°": math.pi / 180}
QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_PREFIXES = [(1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n")]
_LONGEST_TEXT = 100


def parse_quantity(value: object, kind: str) -> float:
    """Return `value` in SI units. Raise ValueError, with the remedy, if it is not a `kind`."""
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        number = _parse_text(value, kind)
    else:
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"is not a finite number; {_how_to_write(kind)}")
    return number


def _parse_text(value: object, kind: str) -> float:
    if not isinstance(value, str) or len(value) > _LONGEST_TEXT:
        raise ValueError(f"is not a number; {_how_to_write(kind)}")
    value = re.sub(r"/s(²|\^2)", "/s2", value)
    text = unicodedata.normalize("NFKC", value).replace("μ", "u").replace("−", "-").strip()
    if re.search(r"\d,\d", text):
        raise ValueError("has a comma, which is ambiguous; use a decimal point and no separators")
    match = QUANTITY.fullmatch(text)
    if not match or unicodedata.normalize("NFKD", value) != _without_superscripts(value):
        raise ValueError(f"is not a number; {_how_to_write(kind)}")
    unit = _resolve_unit(match[2].replace(" ", "").replace("/s2", "/s²"), kind) if match[2] else ""
    try:
        scaled = Decimal(match[1]).scaleb(_EXPONENTS[kind].get(unit, 0))
    except DecimalException:
        return math.inf
    return float(scaled) * _FACTORS.get(unit, 1)


def _without_superscripts(text: str) -> str:
    # Normalising would otherwise read 10² as 102.
    return unicodedata.normalize("NFKD", re.sub("[⁰¹²³⁴-⁹½¼¾]", "", text))


def _resolve_unit(unit: str, kind: str) -> str:
    if unit in _EXPONENTS[kind]:
        return unit
    for other, units in _EXPONENTS.items():
        if unit in units:
            raise ValueError(f"is in {unit}, a unit of {other}; {_how_to_write(kind)}")
    for known in _EXPONENTS[kind]:
        # Case is forgiven, except where it tells milli from mega.
        if known.lower() == unit.lower() and (known[0] == unit[0] or known[0] not in "mM"):
            return known
    raise ValueError(f"has the unknown unit {unit!r}; {_how_to_write(kind)}")


def units_of(kind: str) -> list[str]:
    return list(_EXPONENTS[kind])


def si_unit(kind: str) -> str:
    return next(iter(_EXPONENTS[kind]), "")


def _how_to_write(kind: str) -> str:
    units = units_of(kind)
    if not units:
        return "write a plain number"
    return f"write the {kind} as a number in {units[0]}, or with a unit ({', '.join(units)})"


def rounded_down(value: float) -> float:
    """To two digits, for advice that must still hold once it is typed in."""
    return float(value - value % 10 ** (math.floor(math.log10(value)) - 1))


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """Write an SI value with the prefix that suits it: `format_quantity(1e-5, "m")` is 10 µm."""
    if value == 0 or not math.isfinite(value):
        return f"{abs(value) if value == 0 else value:g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    prefixes = _PREFIXES[:3] if unit == "Hz" else _PREFIXES[2:]
    scale, prefix = next((p for p in prefixes if abs(rounded) >= p[0]), prefixes[-1])
    return f"{rounded / scale:.{max(digits, 6)}g} {prefix}{unit}"
