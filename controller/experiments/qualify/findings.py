"""The figures of a qualification, their limits, and the verdict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from hal.units import format_quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Entry(NamedTuple):
    """A line of the data sheet. With `limit`, that keyword takes a quantity of `kind`."""

    label: str
    unit: str
    limit: str = ""
    kind: str = "length"


ENTRIES = {
    "settling_time_s": Entry("step and settle", "s", "max_settling_time", "time"),
    "overshoot_percent": Entry("overshoot", "%", "max_overshoot", "percentage"),
    "move_and_settle_s": Entry("move and settle", "s", "max_move_time", "time"),
    "least_step_m": Entry("least step", "m", "max_least_step"),
    "rest_rms_m": Entry("rms at rest", "m", "max_rest_rms"),
    "drift_m_s": Entry("drift", "m/s", "max_drift", "speed"),
    "speed_ripple_percent": Entry("speed ripple", "%", "max_ripple", "percentage"),
    "accuracy_m": Entry("accuracy", "m", "max_accuracy"),
    "repeatability_m": Entry("repeatability", "m", "max_repeatability"),
    "reversal_m": Entry("reversal", "m", "max_reversal"),
    "scatter_m": Entry("scatter", "m"),
    "scale_error": Entry("scale error", "ppm"),
    "cyclic_error_m": Entry("cyclic error", "m"),
    "cyclic_period_m": Entry("cyclic period", "m"),
}
POSITIONING = ("accuracy_m", "repeatability_m", "reversal_m", "scatter_m", "scale_error")
CYCLIC = ("cyclic_error_m", "cyclic_period_m")
NO_SENSOR = (
    "the config has no second sensor of length, and the encoder cannot judge itself; add one under "
    "`sensors`"
)


class Measured(NamedTuple):
    value: float
    method: str
    uncertainty: float | None = None
    least: float = 0.0  # The sensor's counts could hide this much, so no lower limit passes.


@dataclass
class Part:
    """What one measurement has found. A figure that it could not give is the reason why."""

    title: str
    figures: Mapping[str, Measured | str]
    details: dict[str, Any] = field(default_factory=dict)  # for the JSON
    table: list[list[str]] = field(default_factory=list)  # for the report, the headings first
    draw: "Callable[[], Figure] | None" = None
    notes: list[str] = field(default_factory=list)


def text_of(value: float, unit: str, digits: int = 3) -> str:
    if unit in ("%", "ppm"):
        number = round(value * (1e6 if unit == "ppm" else 1), 6)
        return f"{float(f'{number:.{digits}g}') + 0.0:g} {unit}"
    return format_quantity(round(value, 13), unit, digits)  # What lies beyond is rounding.


def length(value_m: float) -> str:
    return text_of(value_m, "m")


def duration(value_s: float) -> str:
    return text_of(value_s, "s")


def figure_text(result: Mapping[str, Any], key: str) -> str:
    """With its uncertainty, and the condition without which it means little."""
    if result[key] is None:
        return "no figure"
    unit, doubt = ENTRIES[key].unit, result["uncertainty"].get(key)
    text = text_of(result[key], unit, 4) + (f" ± {text_of(doubt, unit, 2)}" if doubt else "")
    if key == "move_and_settle_s":
        return f"{text}, into ±{length(result['window_m'])}"
    if key == "speed_ripple_percent":
        return f"{text}, at {text_of(result['scans'][0]['speed_m_s'], 'm/s')}"
    return text


def result_of(
    parts: Sequence[Part], limits: Mapping[str, float], against: str | None, fault: str | None
) -> dict[str, Any]:
    """`run.info["qualify"]`. `fault` is what was wrong with the run as a whole, if anything."""
    figures: dict[str, Measured | str] = dict.fromkeys(ENTRIES, "the run ended too soon")
    figures |= {} if against else dict.fromkeys(POSITIONING + CYCLIC, NO_SENSOR)
    details: dict[str, Any] = {"targets_m": []}
    for part in parts:
        figures |= part.figures
        details |= part.details
    known = {key: figure for key, figure in figures.items() if isinstance(figure, Measured)}
    # A scale may have no cyclic error, and a rig no second sensor.
    optional = CYCLIC if against else CYCLIC + POSITIONING
    missed = {
        key: miss
        for key, figure in figures.items()
        if key in limits or key not in optional
        if (miss := _miss(figure, limits.get(key), ENTRIES[key].unit))
    }
    missed |= {"run": fault} if fault else {}
    return {
        "passed": not missed,
        "missed": missed,
        "against": against,
        **dict.fromkeys(ENTRIES),
        **{key: figure.value for key, figure in known.items()},
        "uncertainty": {key: figure.uncertainty for key, figure in known.items()},
        "methods": {key: figure.method for key, figure in known.items()},
        "unmeasured": {key: why for key, why in figures.items() if isinstance(why, str)},
        "limits": dict(limits),
        **details,
    }


def unmeasured_notes(result: Mapping[str, Any]) -> list[str]:
    """Of the figures that are missing without failing the run."""
    whys = {key: why for key, why in result["unmeasured"].items() if key not in result["missed"]}
    return [f"no figure for {line}" for line in grouped(whys)]


def grouped(reasons: Mapping[str, str]) -> list[str]:
    """Each reason once, after the labels of the figures that it is for."""
    labels: dict[str, list[str]] = {}
    for key, reason in reasons.items():
        labels.setdefault(reason, []).append(ENTRIES[key].label if key in ENTRIES else key)
    return [f"{', '.join(each)}: {reason}" for reason, each in labels.items()]


def _miss(figure: Measured | str, limit: float | None, unit: str) -> str | None:
    if isinstance(figure, str):
        return figure
    if limit is None:
        return None
    if not abs(figure.value) <= limit:
        return f"{text_of(abs(figure.value), unit, 5)} is above {text_of(limit, unit, 5)}"
    if limit < figure.least:
        hidden = text_of(figure.least, unit)
        return f"the counts are too coarse for this limit, since they could hide {hidden}"
    return None
