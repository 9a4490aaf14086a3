"""A closer look at the rows before a trip, whose cause may be a fall or an unstable loop."""

from dataclasses import replace

import numpy as np

from controller.design.designer import Design
from controller.design.margins import margins
from controller.kernel.codes import OSCILLATION
from controller.kernel.rows import Rows
from controller.kernel.states import State
from controller.metrics.response import Floats
from controller.runtime.block import Block
from controller.runtime.trips import Trip, describe

_RUNAWAYS = ("following_error", "overspeed", "travel", "saturation", "coil_heat")
_KEPT_ROWS = 1 << 15
_LEAST_ROWS = 8
_LONGEST_DELAY_S = 0.03
_FALLING_M_S2 = 0.3  # Test pulses and an amplifier's offset give less.
_UNSTABLE_BELOW_DEG = 10.0


class Witness:
    """A sink that keeps the rows before a trip, since braking and parking overwrite the ring."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self.rows: Rows | None = None

    def add(self, _rows: Rows) -> None:
        loop = self._block.loop
        if self.rows is None and loop.trip.code:
            since = round((loop.time_s - loop.trip.time_s) * 1e9 / loop.clock.period_ns)
            self.rows = self._block.latest(_KEPT_ROWS + since)


def diagnose(trip: Trip, rows: Rows | None, design: Design) -> Trip:
    if trip.name not in _RUNAWAYS or rows is None:
        return trip
    rows = rows[rows["time_s"] < trip.time_s]
    if fall_m_s2 := _fall_m_s2(rows):
        return replace(
            trip,
            cause=f"a weight or a load that is not stated, under which the slider fell at "
            f"{fall_m_s2:.2g} m/s² until it was caught",
            remedy="state plant.load, or lay the slider on its stop and set `homing`",
        )
    rows = _last_in(rows, State.POSITION, State.FEEDBACK_TEST)
    if len(rows) < _LEAST_ROWS:
        return trip
    error_m = rows["position_m"] - rows["expected_m"]
    firsts = np.flatnonzero(np.diff(error_m > 0, prepend=error_m[0] <= 0))
    peaks_m = np.maximum.reduceat(np.abs(error_m), firsts)
    if len(peaks_m) < 2 or peaks_m[-2] < 0.02 * peaks_m[-1]:
        return trip
    # From where the swinging began.
    small = np.flatnonzero(peaks_m[:-1] < 0.002 * peaks_m.max())
    first = min(firsts[small[-1] + 1] if len(small) else 0, len(rows) - _LEAST_ROWS)
    if not (_builds_up(peaks_m) or _is_unstable(rows, first, design)):
        return trip
    named = describe(OSCILLATION, trip.time_s, 0.0, 0.0)
    return replace(trip, name=named.name, cause=named.cause, remedy=named.remedy)


def _last_in(rows: Rows, *states: State) -> Rows:
    """The rows since the axis was last in any other state."""
    others = np.flatnonzero(~np.isin(rows["state"], states))
    return rows[np.max(others, initial=-1) + 1 :]


def _fall_m_s2(rows: Rows) -> float:
    """Of a slider that gained most of its speed in the polarity test that led here; or else 0."""
    rows = _last_in(rows, State.POLARITY_TEST, State.CATCHING)
    rows = rows[rows["state"] == State.POLARITY_TEST]
    if len(rows) < _LEAST_ROWS:
        return 0.0
    time_s = rows["time_s"] - rows["time_s"][0]
    terms = np.column_stack([np.vander(time_s, 3), _driven(rows)])
    bend_m_s2, speed_m_s, *_ = np.linalg.lstsq(terms, rows["position_m"], rcond=None)[0]
    gains = abs(bend_m_s2) * time_s[-1] > abs(speed_m_s) and 2 * abs(bend_m_s2) > _FALLING_M_S2
    return 2 * abs(float(bend_m_s2)) if gains else 0.0


def _driven(rows: Rows) -> Floats:
    """The way that the changes of the output give a plant whose gain is one."""
    held_s, output_v = np.diff(rows["time_s"]), rows["output_v"][:-1] - rows["output_v"][0]
    speed = np.concatenate([[0.0], np.cumsum(output_v * held_s)])
    return np.concatenate([[0.0], np.cumsum(0.5 * (speed[:-1] + speed[1:]) * held_s)])


def _builds_up(peaks_m: Floats) -> bool:
    last_m = peaks_m[-7:-1]  # The very last may not have reached its peak.
    return len(last_m) == 6 and bool((last_m[2:] > 1.3 * last_m[:-2]).all())


def _is_unstable(rows: Rows, first: int, design: Design) -> bool:
    """Whether the coil alone explains the motion, with a gain and a delay that these gains hate."""
    time_s, driven = rows["time_s"], _driven(rows)
    seen_s = time_s[first:]
    span_s = float(seen_s[-1] - seen_s[0])
    free = np.linalg.qr(np.vander((seen_s - seen_s[0]) / span_s, 3))[0]  # any load, any start

    def beyond_free(values: Floats) -> Floats:
        return np.asarray(values - free @ (free.T @ values))

    moved = beyond_free(rows["position_m"][first:])
    fits = []
    for delay_s in np.linspace(0, min(span_s / 2, _LONGEST_DELAY_S), 61).tolist():
        late = beyond_free(np.interp(seen_s - delay_s, time_s, driven))
        if (overlap := float(late @ moved)) > 0:
            gain = overlap / float(late @ late)
            fits.append((gain * overlap / float(moved @ moved), gain, delay_s))
    explained, gain, delay_s = max(fits, default=(0.0, 0.0, 0.0))
    if explained < 0.9:
        return False
    rig = replace(design.model, plant_gain=gain, delay_s=delay_s)
    return margins(rig, design.linear).phase_margin_deg < _UNSTABLE_BELOW_DEG
