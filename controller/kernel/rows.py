"""One row for each executed cycle, as the ring and `samples.npy` hold it."""

from typing import Annotated, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hal.records import Struct, plain

# The phase says which part of a run a row belongs to; `states` says who steers in it.
COIL_OFF, CONTROLLING, BRAKING, CATCHING, HOMING, PARKING = range(6)


class Row(Struct):
    time_s: float  # of the slot in which the cycle ran
    reference_m: float  # the commanded target
    position_m: float
    expected_m: float  # the designed response
    output_v: float  # what the DAC was given; positive pushes forward
    late_ns: Annotated[int, "i4"]  # after the deadline that was waited for: it shows a whole stall
    io_ns: Annotated[int, "i4"]  # from waking to the end of the write
    injected_v: Annotated[float, "f4"]  # the test signal within output_v
    phase: Annotated[int, "i4"]
    state: Annotated[int, "i4"]
    cancel_v: Annotated[float, "f4"]  # within output_v: for friction, tones and a dead band


ROW = plain(Row.dtype)
ROW_BYTES = ROW.itemsize

Rows: TypeAlias = NDArray[np.void]


class Sink(Protocol):
    def add(self, rows: Rows) -> None:
        """Take the next rows. They are only lent: copy what must be kept."""
