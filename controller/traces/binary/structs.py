"""The structs in which dSPACE and Simulink save signals with their time."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats
from controller.traces import limits
from controller.traces.binary.signals import Signal
from controller.traces.headings import measure_of

LEAST_SAMPLES = 8
_PORT = re.compile(r"(in|out)\d*(\[.*\])?|value|", re.IGNORECASE)


def as_columns(value: Any) -> list[NDArray[Any]]:
    """The signals in an array, which run along its longer side. Empty if it holds none."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        return []
    array = np.atleast_2d(value.squeeze())
    if array.ndim > 2 or max(array.shape) < LEAST_SAMPLES or min(array.shape) > limits.MOST_COLUMNS:
        return []
    return list(array if array.shape[0] < array.shape[1] else array.T)


def dspace_signals(struct: dict[str, Any]) -> list[Signal]:
    """ControlDesk's `X` has a time for each raster, and each of `Y` says which is its own."""
    times, signals = _structs(struct.get("X")), []
    for channel in _structs(struct.get("Y")) if times else []:
        raster = np.ravel(channel.get("XIndex", ()))
        index = int(raster[0]) - 1 if raster.size and raster.dtype.kind in "iuf" else 0
        if not 0 <= index < len(times):
            raise ValueError("a signal's XIndex names no time")
        time_s = _time_s(times[index].get("Data"), _text(times[index], "Unit"))
        parts = f"{_text(channel, 'Path')}/{_text(channel, 'Name')}".replace('"', "").split("/")
        # The last part is often only the port of the block before it.
        heading = "/".join(parts[-2:]).strip("/") if _PORT.fullmatch(parts[-1]) else parts[-1]
        signals += _signals(heading, channel.get("Data"), _text(channel, "Unit"), time_s)
    return signals


def simulink_signals(title: str, struct: dict[str, Any]) -> list[Signal]:
    """A structure with time, or the fields of a timeseries. `title` is the variable's name."""
    fields = {key.lower(): value for key, value in struct.items()}
    time_s = _time_s(fields.get("time"), "")
    if time_s is not None and len(as_columns(fields.get("data"))) == 1:
        return _signals(_text(fields, "name") or title, fields["data"], "", time_s)
    channels, signals = _structs(fields.get("signals")), []
    for number, channel in enumerate(channels, 1):
        heading = _text(channel, "label") or _text(channel, "title")
        if not heading and len(channels) > 1:
            heading = _text(channel, "blockName").rpartition("/")[2] or f"{title}(:,{number})"
        signals += _signals(heading or title, channel.get("values"), "", time_s)
    return signals


def _signals(heading: str, value: Any, unit: str, time_s: Floats | None) -> list[Signal]:
    columns = as_columns(value)
    if time_s is not None and columns and len(columns[0]) != len(time_s):
        raise ValueError(f"{heading[:40]!r} and its time differ in length")
    if len(columns) == 1:
        return [Signal(heading, columns[0], unit, time_s, heading if "(:," in heading else None)]
    return [
        Signal(f"{heading}(:,{number})", values, unit, time_s, heading)
        for number, values in enumerate(columns, 1)
    ]


def _structs(value: Any) -> list[dict[str, Any]]:
    return [item for item in (value if isinstance(value, list) else [value]) if type(item) is dict]


def _text(struct: dict[str, Any], key: str) -> str:
    """Simulink puts a name that a signal inherits in angle brackets."""
    value = struct.get(key)
    return " ".join(value.split()).strip("<>") if isinstance(value, str) else ""


def _time_s(value: Any, unit: str) -> Floats | None:
    columns = as_columns(value)
    kind, unit_s = measure_of(unit or "s") or ("", 1.0)
    return columns[0].astype(np.float64) * unit_s if len(columns) == 1 and kind == "time" else None
