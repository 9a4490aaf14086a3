"""A column's name, unit and role, from what its heading says."""

import math
import re
import unicodedata
from functools import lru_cache
from itertools import pairwise

from hal.units import parse_quantity

_KINDS = ("time", "length", "voltage")
_SPELLINGS = {
    "secs?|seconds?|sek|sekunden?": "s",
    "milliseconds?|millis": "ms",
    "microseconds?|micros|usec": "us",
    "nanoseconds?|nsec": "ns",
    "minutes?": "min",
    "meters?|metres?": "m",
    "millimeters?|millimetres?": "mm",
    "micrometers?|micrometres?|microns": "um",
    "nanometers?|nanometres?": "nm",
    "volts?": "V",
}
_PARTS = ("reference", "position")  # `Position (target)` has no unit.
_LONGEST = 200
_INCH_M = 0.0254
_ANGLES_RAD = {
    "rad|radians?": 1.0,
    "mrad": 1e-3,
    "[uµμ]rad": 1e-6,
    "deg|degs|degrees?|grad|grados?|gradi|[°º]": math.pi / 180,
    "arcsec": math.pi / 180 / 3600,
    "revs?|revolutions?|turns?": 2 * math.pi,
}
_COUNTS = re.compile(r"counts?|cn?ts?|ticks?|steps?|pulses?|inc|increments?|lsb|px|pixels?", re.I)
_OTHER_UNITS = re.compile(
    r"counts?|cts|sequence|index|samples?|[mk]?[AN]|[mu]?m/s(\^?2)?|%|g|-|1"
    r"|(?i:m?rad|radians|deg|degrees|°)"
)
_TIME_OF_DAY = re.compile(r"\d\s*[ap]m$", re.I)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[_ ]+)([^\s_/,]+)")

_ROLES = {
    "time": r"time\w*|t|zeit|temps|tiempo|tempo|elapsed|seconds|secs|x axis|x value",
    "status": r"(target|setpoint) reached",
    "reference": r"ref|reference|set ?(point|pos\w*)|sp|target|command(ed)?|cmd|demand|desired|r"
    r"|\w*soll\w*",
    "perhaps reference": r"referen\w+|consign[ae]|goal|des|setpt|targ|pos\w* set|set (angle|value)"
    r"|(pos|[xyzq]|theta|phi)(ref|cmd)|(ref|cmd|target)pos\w*",
    "other": r"err|error|expected|predicted|vel|velocity|speed|injected|late|io|phase|index|sample",
    "minor": r"diff|lag|ferror|velo|dot|rpm|pwm|duty|integral|derivative|k[pid]",
    "position": r"pos|position|displacement|disp|encoder|measured|measurement|actual|response|y"
    r"|ist\w*|\w*istwert|weg|lage",
    "output": r"output|drive|u|control|coil|dac",
    "perhaps position": r"fb|feedback|meas|pv|act|actpos|enc|angle|theta|phi|distance|height"
    r"|posici[oó]n|posizione|[aá]ngulo|winkel",
}
_MEASURED = r"measured|meas|actual|act|fb|feedback|ist"
_NOT_A_POSITION = re.compile(
    r"\b((?<!position )current(?! (pos|target|set))|force|torque|vel|velo|velocity|speed"
    r"|acc|accel\w*|\w*(strom|kraft|geschwindigkeit)\w*)\b"
)
_UNITS_OF_NO_POSITION = re.compile(r"[mk]?[AN]|amps?|(newton|ampere)s?|g|\w+/s(\^?2)?", re.I)
_INNER_UNIT = re.compile(r"(?<!\d)[(\[_ ]([mnuµ][sm])[)\]_ ]|[(\[]([sm])[)\]]")


@lru_cache(maxsize=1024)
def measure_of(unit: str) -> tuple[str, float] | None:
    """The kind of quantity, and the SI value of one unit."""
    unit = unit.replace("Î¼", "µ").replace("Âµ", "µ").strip(" .")  # UTF-8 that was read as cp1252
    if unit.lower() in ("in", "inch", "inches"):
        return "length", _INCH_M
    unit = next((si for words, si in _SPELLINGS.items() if re.fullmatch(words, unit, re.I)), unit)
    for kind in _KINDS if unit[:1].isalpha() else ():
        try:
            return kind, parse_quantity(f"1 {unit if kind == 'voltage' else unit.lower()}", kind)
        except ValueError:
            continue
    return None


@lru_cache(maxsize=1024)
def _sized(unit: str) -> tuple[str, float] | None:
    angles = (
        ("angle", rad) for words, rad in _ANGLES_RAD.items() if re.fullmatch(words, unit, re.I)
    )
    if found := measure_of(unit) or next(angles, None):
        return found
    if _UNITS_OF_NO_POSITION.fullmatch(unit) or unit == "%":
        return unit, 1.0
    return ("count", 1.0) if _COUNTS.fullmatch(unit) else None


def kind_of(unit: str) -> str | None:
    """As `measure_of`, but also of the units that are not converted to SI. None if unknown."""
    return sized[0] if (sized := _sized(unit)) else None


def unit_ratio(unit: str, other: str) -> float | None:
    """How many of the `other` make one `unit`. None unless they are known to be of one kind."""
    first, second = _sized(unit), _sized(other)
    return first[1] / second[1] if first and second and first[0] == second[0] else None


def unit_in(phrase: str) -> str:
    """`rad` of `Phi in rad`. A phrase that scales or divides its unit stays as it is."""
    if kind_of(phrase) or re.search(r"[/*^×]|\bper\b|(?<![^\W\d])\d", phrase):
        return phrase
    words = re.findall(r"[^\s,;:=]+", phrase)
    # A lone letter is a symbol or an axis, unless it follows `in`.
    units = [
        word
        for before, word in pairwise(["", *words])
        if kind_of(word) and word.lower() != "in" and (len(word) > 1 or before.lower() == "in")
    ]
    return units[0] if len(units) == 1 else phrase


def bare_unit(cell: str) -> str | None:
    """The unit, if that is all that the cell holds."""
    match = _BRACKETED.fullmatch(cell := cell[:_LONGEST])
    if match and not match[1]:
        return unit_in(match[2].strip())
    return cell if measure_of(cell) or _OTHER_UNITS.fullmatch(cell.replace("Seq", "seq")) else None


def name_and_unit(heading: str) -> tuple[str, str]:
    """`Time (ms)`, `t [ms]`, `time_ms`, `t/ms`, `Time in ms`, `t_ms_raw`; or no unit, ""."""
    heading = heading[:_LONGEST].replace("\uff08", "(").replace("\uff09", ")")
    if match := _BRACKETED.fullmatch(heading):
        unit = unit_in(match[2].strip())
        names_a_part = len(unit) > 1 and not kind_of(unit) and role_of(unit) in _PARTS
        return (heading, "") if names_a_part else (match[1], unit)
    if _TIME_OF_DAY.search(heading):
        return heading, ""
    match = _SUFFIXED.fullmatch(heading)
    if match and match[2].lower() != "in" and bare_unit(match[2]) and not match[2].isdigit():
        return match[1], match[2]
    if match := re.fullmatch(r"(.*[a-z])(Ms|Us|Ns|Sec|Mm|Um|Nm)", heading):
        return match[1], match[2].lower()
    if match := _INNER_UNIT.search(heading):
        return f"{heading[: match.start()]} {heading[match.end() :]}", match[1] or match[2]
    return heading, heading if measure_of(heading) and len(heading) > 1 else ""


@lru_cache(maxsize=1024)
def role_of(name: str) -> str | None:
    """The first role that a word of the name stands for: a `position command` is a reference."""
    words = _words(name)
    # In y(t), or a path with a stray letter, only the whole name counts as a symbol.
    words = words if len(words) == 1 else re.sub(r"\b[tryu]\b", "", words)
    return next(
        (role for role, known in _ROLES.items() if re.search(rf"\b({known})\b", words)), None
    )


def stem_of(name: str) -> str:
    """What a reference and its own position have in common: `x1` of `x1_ref` and of `x1_meas`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))
    parts = rf"\b(set|{_ROLES['reference']}|{_ROLES['perhaps reference']}|{_MEASURED})\b"
    return " ".join(sorted(re.sub(parts, "", words).split()))


def is_other_quantity(heading: str, unit: str) -> bool:
    """A current, force, speed or acceleration: `Actual Current` is no position."""
    if len(unit) == 1 and heading.endswith(unit):
        unit = ""  # `Position A` names an axis.
    return bool(_NOT_A_POSITION.search(_words(heading)) or _UNITS_OF_NO_POSITION.fullmatch(unit))


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))
