"""Quantities as people type them into the page. Whatever can be read in two ways is refused."""

import re
import unicodedata
from typing import Literal, NamedTuple, TypeAlias

from controller.support.errors import InputError
from hal.units import format_quantity, parse_quantity, si_unit, units_of

DecimalMark: TypeAlias = Literal[".", ","]

_DASHES = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}", "-"))
# The page groups its own decimals, as in +12.345 678 mm, and they may be pasted.
_GROUPED_DECIMALS = re.compile(r"[.,](?:\d{3}\s)+\d{1,3}(?!\d)")
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?!\d)")


class Field(NamedTuple):
    """A field of the page. A bare number is in `unit`, which the page shows beside it."""

    label: str
    kind: str
    unit: str

    def read(self, text: str, decimal_mark: DecimalMark) -> float:
        """Return the value in SI units. `decimal_mark` is that of the browser's language."""
        typed = f"{self.label}: “{text.strip()}”"
        text = text.translate(_DASHES).strip()
        if not text:
            raise InputError(f"{self.label} is empty", self._remedy)
        text = _GROUPED_DECIMALS.sub(lambda found: "".join(found[0].split()), text)
        if (found := _LIKE_THOUSANDS.match(text)) and found[1] != decimal_mark:
            whole, decimal = (found[0].replace(found[1], mark) for mark in ("", decimal_mark))
            raise InputError(f"{typed} can be read in two ways", f"type {whole} or {decimal}")
        if len(re.findall("[.,]", text)) > 1:
            raise InputError(f"{typed} has more than one point or comma", "keep the decimal one")
        if re.search(r"(?<!/s)(?<!/s\^)[\d.,]$", unicodedata.normalize("NFKC", text)):
            text += self.unit
        try:
            return parse_quantity(text.replace(",", "."), self.kind)
        except ValueError:
            article = "an" if self.kind[0] == "a" else "a"
            raise InputError(f"{typed} is not {article} {self.kind}", self._remedy) from None

    def words(self, value: float) -> str:
        """Write a value back, with the unit that suits it."""
        unit = si_unit(self.kind)
        has_prefix = value and unit != "%"
        text = format_quantity(value, unit, 9) if has_prefix else f"{value + 0.0:.9g} {self.unit}"
        return text.replace("-", "−")

    @property
    def _remedy(self) -> str:
        units = [unit.replace("u", "µ") for unit in units_of(self.kind)]
        others = f", or add its unit ({', '.join(units)})" if len(units) > 1 else ""
        return f"type a number in {self.unit}{others}"


FIELDS = {
    "target": Field("Move to", "length", "mm"),
    "speed": Field("Speed", "speed", "mm/s"),
    "acceleration": Field("Acceleration", "acceleration", "m/s²"),
    "position": Field("Call this place", "length", "mm"),
    "size": Field("Step by", "length", "µm"),
    "settling": Field("Settling time", "time", "ms"),
    "criterion": Field("Criterion", "percentage", "%"),
    "before": Field("Share before the trigger", "percentage", "%"),
    # The trigger's level, for each trace.
    "position_m": Field("Level", "length", "µm"),
    "reference_m": Field("Level", "length", "µm"),
    "speed_m_s": Field("Level", "speed", "mm/s"),
    "error_m": Field("Level", "length", "µm"),
    "output_v": Field("Level", "voltage", "V"),
}


def step_m(text: str, decimal_mark: DecimalMark, way: Literal["+", "-"] | None) -> float:
    """Read a step's size. `way` is the button that was pressed, which a typed sign must match."""
    size_m = FIELDS["size"].read(text, decimal_mark)
    if way is None:
        return size_m
    typed_way = "-" if size_m < 0 else "+" if text.strip().startswith("+") else way
    if typed_way != way:
        raise InputError(
            f"Step by: “{text.strip()}” and the button point opposite ways",
            "leave the sign out, or press the other button",
        )
    return abs(size_m) if way == "+" else -abs(size_m)
