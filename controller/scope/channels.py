"""The traces that the page draws, from the loop's rows."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from controller.kernel.rows import CONTROLLING, HOMING, ROW, Rows
from controller.metrics.response import Floats

Channel: TypeAlias = Literal["position_m", "reference_m", "speed_m_s", "error_m", "output_v"]
CHANNELS: tuple[Channel, ...] = get_args(Channel)
BUCKETS = 500
# From one cycle to the next, the counts would drown a slow move.
SPEED_SPAN_S = 1e-3
_LEAST_RENUMBERING_M = 20e-6


def lead_s(rate_hz: float) -> float:
    """How long before a row its speed begins to be measured, with room for a missed slot."""
    return 2 * (SPEED_SPAN_S + 1 / rate_hz)


def channel(rows: Rows, name: Channel, rate_hz: float, first: int = 0) -> Floats:
    """From row `first` on. It is NaN where it means nothing."""
    if name == "speed_m_s":
        return _speed_m_s(rows, rate_hz, first)
    rows = rows[first:]
    if name in ("position_m", "output_v"):
        return rows[name].copy()
    values = rows["reference_m"] - (rows["position_m"] if name == "error_m" else 0.0)
    return np.where(rows["phase"] == CONTROLLING, values, np.nan)


def sensor_channel(column: str) -> str:
    """Apart from every other key of a frame."""
    return f"sensor {column}"


def _speed_m_s(rows: Rows, rate_hz: float, first: int) -> Floats:
    span = max(round(SPEED_SPAN_S * rate_hz), 1)
    used = rows[max(first - span, 0) :]
    time_s, position_m = used["time_s"], used["position_m"]
    speed_m_s = np.full(len(used), np.nan)
    if len(used) > span:
        elapsed_s = time_s[span:] - time_s[:-span]
        np.divide(position_m[span:] - position_m[:-span], elapsed_s, out=speed_m_s[span:])
        for change in _renumberings(used):
            speed_m_s[change + 1 : change + 1 + span] = np.nan
    return speed_m_s[min(first, span) :]


def _renumberings(rows: Rows) -> list[int]:
    """The rows after which the position may have been set anew, and did not move."""
    changes = np.diff(rows["phase"]) != 0
    if (homing := rows["phase"][1:] == HOMING).any():
        strides_m = np.abs(np.diff(rows["position_m"]))
        changes[1:] |= homing[1:] & (strides_m[1:] > 2 * strides_m[:-1] + _LEAST_RENUMBERING_M)
    return np.flatnonzero(changes).tolist()


def ranges(rows: Rows, rate_hz: float, first: int, starts: Any) -> dict[str, Any]:
    """Each channel's least and greatest value in the spans at `starts`, counted from `first`.

    So a spike of one cycle stays visible, however many cycles share a pixel.
    """
    channels: dict[str, Floats] = {name: channel(rows, name, rate_hz, first) for name in CHANNELS}
    for column in (rows.dtype.names or ())[len(ROW.descr) :]:
        channels[sensor_channel(column)] = rows[column][first:]
    return {
        name: [pick.reduceat(values, starts).tolist() for pick in (np.fmin, np.fmax)]
        for name, values in channels.items()
    }
