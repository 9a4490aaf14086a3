"""Going through an array of any length in bounded memory."""

import mmap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

CHUNK_ROWS = 1 << 14


def chunks(
    samples: NDArray[np.void], first_row: int = 0, end_row: int | None = None
) -> Iterator[NDArray[np.void]]:
    """Rows of a whole run, in order. A file is read, since mapped pages would pile up in memory."""
    end_row = len(samples) if end_row is None else end_row
    starts = range(first_row, end_row, CHUNK_ROWS)
    if not isinstance(samples, np.memmap) or not isinstance(samples.base, mmap.mmap):
        for first in starts:
            yield samples[first : min(first + CHUNK_ROWS, end_row)]
        return
    with Path(str(samples.filename)).open("rb") as file:
        file.seek(samples.offset + first_row * samples.itemsize)
        for first in starts:
            yield np.fromfile(file, samples.dtype, min(CHUNK_ROWS, end_row - first))
