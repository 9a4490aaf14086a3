"""A closer look at the rows before a trip, to tell its causes apart."""

from dataclasses import replace

import numpy as np

from controller.kernel.records import ENCODER_FROZEN
from controller.kernel.rows import CONTROLLING, Rows
from controller.runtime.trips import Trip, describe

_RUNAWAYS = ("following_error", "overspeed", "travel")
_LEAST_ROWS = 8


def diagnose(trip: Trip, rows: Rows, plant_gain: float, still_m: float) -> Trip:
    if trip.name not in _RUNAWAYS:
        return trip
    rows = rows[(rows["phase"] == CONTROLLING) & (rows["time_s"] <= trip.time_s)]
    error_m = np.abs(rows["position_m"] - rows["expected_m"])
    if len(rows) < _LEAST_ROWS or error_m[-1] <= still_m:
        return trip
    # From where the error began to grow: a load that set it off is constant from there on.
    small = np.flatnonzero(error_m < 0.002 * error_m[-1])
    rows = rows[min(small[-1] if len(small) else 0, len(rows) - _LEAST_ROWS) :]

    if trip.name == "following_error" and np.ptp(rows["position_m"]) <= 2 * still_m:
        frozen = describe(ENCODER_FROZEN, trip.time_s, 0.0, 0.0)
        return replace(trip, name=frozen.name, cause=frozen.cause, remedy=frozen.remedy)
    if _fitted_gain(rows) < -0.2 * plant_gain:
        return replace(
            trip,
            name="reversed_polarity",
            cause="reversed polarity: the slider moved against the force",
            remedy="toggle encoder.invert or coil.invert (one of them), or swap the coil's leads",
        )
    return trip


def _fitted_gain(rows: Rows) -> float:
    """b in ÿ = b·u + a constant load; 0 unless that explains the motion well."""
    time_s = rows["time_s"] - rows["time_s"][0]
    held_s, output_v = np.diff(time_s), rows["output_v"][:-1]
    speed = np.concatenate([[0.0], np.cumsum(output_v * held_s)])
    driven = np.concatenate([[0.0], np.cumsum(0.5 * (speed[:-1] + speed[1:]) * held_s)])
    free = np.vander(time_s / time_s[-1], 3)
    both = np.column_stack([driven, rows["position_m"] - rows["position_m"][0]])
    driven, moved = (both - free @ np.linalg.lstsq(free, both, rcond=None)[0]).T
    overlap = float(driven @ moved)
    if overlap**2 <= 0.8 * float(driven @ driven) * float(moved @ moved):
        return 0.0
    return overlap / float(driven @ driven)
