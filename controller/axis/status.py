"""A live axis at one moment."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from controller.metrics.timing import Histogram
from controller.runtime.trips import Trip

Standing: TypeAlias = Literal["off", "enabled", "stopping", "tripped", "interrupted", "closed"]

_OCTAVES_NS = [0, *(1 << power for power in range(4, 27))]
_FIRST_BINS = np.searchsorted(Histogram.edges_ns(), _OCTAVES_NS)


@dataclass(frozen=True)
class LiveStatus:
    """The coil is driven only while `state` is `enabled` or `stopping`."""

    state: Standing
    time_s: float
    position_m: float
    reference_m: float
    output_v: float
    heat: float  # the coil's I²t, which trips at 1
    trip: Trip | None  # until it is reset
    braking: str | None  # how the last motion ended, until the next enabling or reset
    # Both count from the last change of state. After a trip, they are of the time up to it.
    timing: dict[str, Any] = field(repr=False)
    late_counts: dict[int, int] = field(repr=False)  # cycles, by the least lateness in ns
    position_is_live: bool = True  # False when the encoder can no longer be read, or believed
    homed: bool | None = None  # None without `homing`
    is_moving: bool = False  # a move, a jog or a path is under way
    axis_state: str = "disabled"  # the name of the loop's own state, from `kernel.states`


def by_octave(histogram: Histogram) -> dict[int, int]:
    counts = np.add.reduceat(histogram.counts, _FIRST_BINS).tolist()
    return dict(zip(_OCTAVES_NS, counts, strict=True))
