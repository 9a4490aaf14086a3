"""`samples.npy`, which is a whole numpy file at every moment."""

import math
import os
import struct
from bisect import bisect_left
from contextlib import suppress
from pathlib import Path

import numpy as np

from controller.kernel.rows import ROW, Rows
from controller.runs.folder import RESTORE
from controller.support.errors import InputError

_HEADER_BYTES = 512
_MAGIC = np.lib.format.magic(1, 0)
_NEEDED_COLUMNS = ("time_s", "reference_m", "position_m", "output_v", "late_ns")


class SampleFile:
    """A sink. The rows go first and the header's count follows, so a kill leaves a valid file."""

    def __init__(self, path: Path, row: np.dtype[np.void] = ROW) -> None:
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        self.path, self._row, self._rows = path, row, 0
        # With room for the count of rows.
        self._start = _HEADER_BYTES * math.ceil((len(repr(row.descr)) + 100) / _HEADER_BYTES)
        self.failure: OSError | None = None
        try:
            self._write(self._header(), 0)
        except OSError:
            self.discard()
            raise

    def add(self, rows: Rows) -> None:
        end = self._start + self._rows * self._row.itemsize
        try:
            self._write(rows.view(np.uint8).data, end)
            self._rows += len(rows)
            self._write(self._header(), 0)
        except OSError as error:
            self.failure = error
            with suppress(OSError):
                os.ftruncate(self._descriptor, end)
            raise

    @property
    def is_in_place(self) -> bool:
        """Whether `path` still leads to this file."""
        try:
            return os.path.samestat(os.fstat(self._descriptor), self.path.stat())
        except OSError:
            return False

    def discard(self) -> None:
        """Close and remove it, or its folder would count as a run."""
        if self.is_in_place:
            self.path.unlink()
        self.close()

    def close(self) -> None:
        os.close(self._descriptor)

    def _header(self) -> bytes:
        text = repr({"descr": self._row.descr, "fortran_order": False, "shape": (self._rows,)})
        room = self._start - len(_MAGIC) - 2
        return _MAGIC + struct.pack("<H", room) + text.ljust(room - 1).encode() + b"\n"

    def _write(self, data: bytes | memoryview, offset: int) -> None:
        while len(data):
            written = os.pwrite(self._descriptor, data, offset)
            data, offset = data[written:], offset + written


class SampleList:
    """A sink that keeps the rows in memory."""

    def __init__(self, expected_rows: int = 1024, row: np.dtype[np.void] = ROW) -> None:
        self._bytes = np.empty(expected_rows * row.itemsize, np.uint8)
        self._row, self._used = row, 0

    def add(self, rows: Rows) -> None:
        end = self._used + rows.nbytes
        if end > len(self._bytes):
            self._bytes = np.concatenate([self._bytes[: self._used], np.empty(end, np.uint8)])
        self._bytes[self._used : end] = rows.view(np.uint8)  # Far faster than field by field.
        self._used = end

    @property
    def rows(self) -> Rows:
        return self._bytes[: self._used].view(self._row)


def read_header(path: Path) -> tuple[int, np.dtype[np.void], int]:
    """The number of rows that the file claims, their type, and where they start."""
    with path.open("rb") as file:
        (count,), _, dtype = {
            (1, 0): np.lib.format.read_array_header_1_0,
            (2, 0): np.lib.format.read_array_header_2_0,
        }[np.lib.format.read_magic(file)](file)
        return count, dtype, file.tell()


def map_samples(path: Path) -> Rows:
    """The file's rows, read on demand. A file cut short by a power failure gives what it has."""
    try:
        count, dtype, offset = read_header(path)
        if dtype.hasobject or not set(_NEEDED_COLUMNS) <= set(dtype.names or ()):
            raise ValueError(f"it must have the columns {', '.join(_NEEDED_COLUMNS)}")
        count = min(count, (path.stat().st_size - offset) // dtype.itemsize)
        if not count:
            return np.empty(0, dtype)
        rows = np.memmap(path, dtype, "r", offset, (count,))
        if count > 1 and rows["time_s"][-1] == 0:  # Blocks that never reached the disk are zeros.
            count = bisect_left(rows["time_s"], True, 1, key=lambda time_s: time_s == 0)
            # The row before them may be torn.
            rows = np.memmap(path, dtype, "r", offset, (max(count - 1, 1),))
        return rows
    except Exception as error:  # numpy's header parser raises many kinds.
        raise InputError(
            f"{path}: not the samples of a run: {getattr(error, 'strerror', None) or error}",
            RESTORE,
        ) from None
