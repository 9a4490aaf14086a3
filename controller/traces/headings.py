"""A column's name, unit and role, from what its heading says."""

import re
import unicodedata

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
_LONGEST = 200
_INCH_M = 0.0254
_OTHER_UNITS = re.compile(r"counts?|cts|sequence|index|samples?|[mk]?[AN]|[mu]?m/s(\^?2)?|%|g|-|1")
_BRACKETED = re.compile(r"(.*?)\s*[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[_ ]+)([^\s_/,]+)")

_ROLES = {
    "time": r"time\w*|t|zeit|temps|tiempo|tempo|elapsed|seconds|secs|x axis|x value",
    "status": r"(target|setpoint) reached",
    "reference": r"ref|reference|set ?(point|pos\w*)|sp|target|command(ed)?|cmd|demand|desired|r"
    r"|\w*soll\w*",
    "other": r"err|error|expected|predicted|vel|velocity|speed|injected|late|io|phase|index|sample",
    "position": r"pos|position|displacement|disp|encoder|measured|actual|response|y"
    r"|ist\w*|\w*istwert|weg|lage",
    "output": r"output|drive|u|control|coil|dac",
}
_NOT_A_POSITION = re.compile(
    r"\b((?<!position )current(?! (pos|target|set))|force|torque|vel|velocity|speed|acc|accel\w*"
    r"|\w*(strom|kraft|geschwindigkeit)\w*)\b"
)
_UNITS_OF_NO_POSITION = re.compile(r"[mk]?[AN]|amps?|(newton|ampere)s?|g|\w+/s(\^?2)?", re.I)
_INNER_UNIT = re.compile(r"(?<!\d)[(\[_ ]([mnuµ][sm])[)\]_ ]|[(\[]([sm])[)\]]")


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


def bare_unit(cell: str) -> str | None:
    """The unit, if that is all that the cell holds."""
    match = _BRACKETED.fullmatch(cell := cell[:_LONGEST])
    if match and not match[1]:
        return match[2].strip()
    return cell if measure_of(cell) or _OTHER_UNITS.fullmatch(cell.replace("Seq", "seq")) else None


def name_and_unit(heading: str) -> tuple[str, str]:
    """`Time (ms)`, `t [ms]`, `time_ms`, `t/ms`, `Time in ms`, `t_ms_raw`; or no unit, ""."""
    heading = heading[:_LONGEST].replace("\uff08", "(").replace("\uff09", ")")
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].strip()
    match = _SUFFIXED.fullmatch(heading)
    if match and match[2].lower() != "in" and bare_unit(match[2]) and not match[2].isdigit():
        return match[1], match[2]
    if match := re.fullmatch(r"(.*[a-z])(Ms|Us|Ns|Sec|Mm|Um|Nm)", heading):
        return match[1], match[2].lower()
    if match := _INNER_UNIT.search(heading):
        return f"{heading[: match.start()]} {heading[match.end() :]}", match[1] or match[2]
    return heading, heading if measure_of(heading) and len(heading) > 1 else ""


def role_of(name: str) -> str | None:
    """The first role that a word of the name stands for: a `position command` is a reference."""
    words = _words(name)
    # In y(t), or a path with a stray letter, only the whole name counts as a symbol.
    words = words if len(words) == 1 else re.sub(r"\b[tryu]\b", "", words)
    return next(
        (role for role, known in _ROLES.items() if re.search(rf"\b({known})\b", words)), None
    )


def is_other_quantity(heading: str, unit: str) -> bool:
    """A current, force, speed or acceleration: `Actual Current` is no position."""
    if len(unit) == 1 and heading.endswith(unit):
        unit = ""  # `Position A` names an axis.
    return bool(_NOT_A_POSITION.search(_words(heading)) or _UNITS_OF_NO_POSITION.fullmatch(unit))


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))
