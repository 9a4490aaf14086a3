"""One row for each executed cycle, as the ring and `samples.npy` hold it."""

from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

COIL_OFF, CONTROLLING, BRAKING = 0, 1, 2

ROW = np.dtype(
    [
        ("time_s", "<f8"),  # of the slot in which the cycle ran
        ("reference_m", "<f8"),  # the commanded target
        ("position_m", "<f8"),
        ("expected_m", "<f8"),  # the designed response
        ("output_v", "<f8"),  # what the DAC was given; positive pushes forward
        ("late_ns", "<i4"),  # after the deadline that was waited for, so it shows a whole stall
        ("io_ns", "<i4"),  # from waking to the end of the write
        ("injected_v", "<f4"),  # the test signal within output_v
        ("phase", "<i4"),
    ],
    align=True,
)
ROW_BYTES = ROW.itemsize

Rows: TypeAlias = NDArray[np.void]


class Sink(Protocol):
    def add(self, rows: Rows) -> None:
        """Take the next rows. They are only lent: copy what must be kept."""
