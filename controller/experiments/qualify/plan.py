"""Where, how fast and for how long a stage is measured. All follows from its config and design."""

import math
from dataclasses import dataclass

import numpy as np

from controller.axis.axis import Axis
from controller.axis.steps import watch_time_s
from controller.kernel.codes import PROFILE
from controller.kernel.parameters import LOWEST_MODE_HZ
from controller.metrics.response import Floats
from controller.metrics.rest import LEAST_SAMPLES
from controller.metrics.staircase import POINTS
from controller.runtime.limits import GENTLE_M_S, continuous_v
from controller.runtime.preflight import spring_reach_m
from controller.support.errors import RefusedError
from hal.units import format_quantity

TARGETS, REPEATS = 11, 5  # The first is a prime: see `targets_m`.
PLACES, MOST_SIZES = 3, 4  # of the steps and the moves
LEAST_WINDOWS = 10  # in a move
STAIRS = 5  # up, and as many down
# Of the force that the load leaves. The rest is for moving, and for a spring that is stiffer.
_SPRING_SHARE = 0.8
_END_SHARE = 0.025  # of the reach, which is kept clear at each end
_LEAST_STILLS = 100  # in the range: its targets and steps must stand out from the noise
_MAINS_S = 0.1  # whole periods of both 50 and 60 Hz
_REST_S, _REST_PAUSES = 10.0, 30
_SCAN_S, _SCAN_PAUSES = 2.0, 20  # at least, so that speeding up is a small part
_ROUND = (1, 2, 5)
GOLDEN = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True)
class Plan:
    low_m: float
    high_m: float
    pause_s: float  # the time scale of the loop, or of a mode that nobody has stated
    reading_s: float  # over which a position is averaged
    rest_s: float
    speed_m_s: float  # of the scans

    @classmethod
    def of(cls, axis: Axis, earlier: "Plan | None" = None) -> "Plan":
        """Once the coil is on and the load is known, a new plan keeps within the `earlier` one."""
        session = axis.session
        low_m, high_m = _range_m(axis)
        if earlier:
            low_m, high_m = max(low_m, earlier.low_m), min(high_m, earlier.high_m)
        span_m, update_s = high_m - low_m, float(session.limits.update_s)
        if span_m < (least_m := _LEAST_STILLS * session.limits.still_m):
            raise RefusedError(
                f"the slider can be held over {format_quantity(max(span_m, 0), 'm', 3)} of "
                f"limits.travel, and this encoder needs {format_quantity(least_m, 'm', 3)} to "
                "qualify it",
                "widen limits.travel, or on a flexure move it to where the coil can hold",
            )
        pause_s = max(session.design.response_time_s, 1 / LOWEST_MODE_HZ)
        reading_s = _MAINS_S * max(
            round(pause_s / _MAINS_S), math.ceil(POINTS * update_s / _MAINS_S)
        )
        rest_s = max(_REST_S, _REST_PAUSES * pause_s, 2 * LEAST_SAMPLES * update_s)
        ways = (low_m, span_m), (high_m, -span_m)
        most_m_s = min(axis.plan(*way, PROFILE).speed_m_s for way in ways)
        # The scans come first, at a speed that does no harm if the travel is misstated.
        speed_m_s = min(2 * GENTLE_M_S, most_m_s / 2, span_m / max(_SCAN_S, _SCAN_PAUSES * pause_s))
        return cls(low_m, high_m, pause_s, reading_s, rest_s, round_down(speed_m_s))

    @property
    def span_m(self) -> float:
        return self.high_m - self.low_m

    @property
    def middle_m(self) -> float:
        return (self.low_m + self.high_m) / 2

    def nearest_m(self, place_m: float) -> float:
        return min(max(place_m, self.low_m), self.high_m)

    def duration_s(self, axis: Axis, has_sensor: bool) -> float:
        """Roughly. A stage that is slow to come to rest takes longer."""
        crossing_s = axis.plan(self.low_m, self.span_m, PROFILE).duration_s
        stop_s = 2 * self.pause_s + 2 * self.reading_s
        scans_s = 3 * self.span_m / self.speed_m_s
        rest_s = 2 * self.rest_s
        stairs_s = 2 * (2 * STAIRS + 1) * stop_s
        steps_s = 4 * PLACES * MOST_SIZES * (watch_time_s(axis.session) + self.pause_s)
        targets_s = 2 * REPEATS * ((TARGETS + 1) * stop_s + crossing_s)
        cyclic_s = 3 * self.cyclic_s
        alone_s = scans_s + rest_s + stairs_s + steps_s + 6 * crossing_s
        return alone_s + has_sensor * (targets_s + cyclic_s)

    @property
    def cyclic_s(self) -> float:
        """Of the quicker scan for a cyclic error."""
        return max(_SCAN_S, _SCAN_PAUSES / 2 * self.pause_s)

    def targets_m(self) -> Floats:
        """Spaced so that no cyclic error can hide, with room to approach each from both sides.

        Target i lies i elevenths into a cell of 2·10ⁿ m. So the targets take eleven evenly spread
        phases of any period that divides the cell, as a scale's does, and show at least 98 % of its
        swing. The cells are picked unevenly, which scatters the phases of any other period.
        """
        spacing_m, numbers = self.span_m / TARGETS, np.arange(TARGETS)
        cell_m = 2 * 10.0 ** math.floor(math.log10(spacing_m / 20))
        near_m = self.low_m + spacing_m * (numbers + 0.15 + 0.7 * (numbers**2 * GOLDEN % 1))
        phases = numbers / TARGETS
        return np.asarray(cell_m * (np.round(near_m / cell_m - phases) + phases))


def round_sizes(least: float, most: float) -> list[float]:
    """The series 1, 2, 5, 10 and so on, between these two."""
    powers = range(math.floor(math.log10(least)), math.floor(math.log10(most)) + 2)
    series = (float(f"{digit}e{power}") for power in powers for digit in _ROUND)
    return [size for size in series if least * (1 - 1e-9) <= size <= most * (1 + 1e-9)]


def round_up(value: float) -> float:
    return round_sizes(value, 10 * value)[0]


def round_down(value: float) -> float:
    return round_sizes(value / 10, value)[-1]


def _range_m(axis: Axis) -> tuple[float, float]:
    config, limits = axis.session.config, axis.session.limits
    low_m, high_m = spring_reach_m(config, limits)
    if limits.spring_v_m:
        load_v, most_v = axis.held_v(0.0), continuous_v(config)
        per_volt_m = _SPRING_SHARE / limits.spring_v_m
        low_m = max(low_m, per_volt_m * (max(limits.low_v, -most_v) - load_v))
        high_m = min(high_m, per_volt_m * (min(limits.high_v, most_v) - load_v))
    clear_m = _END_SHARE * (high_m - low_m)
    return float(low_m + clear_m), float(high_m - clear_m)
