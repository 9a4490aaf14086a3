"""A level 5 MAT-file, written chunk by chunk. scipy's writer holds each variable whole."""

import re
import struct
from collections.abc import Iterable, Sequence
from pathlib import Path

from controller.errors import InputError
from controller.kernel.rows import Rows

# MATLAB reads no variable of 2 GiB or more from this format.
MOST_ROWS = 268_000_000
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6
_HEADER = b"MATLAB 5.0 MAT-file, written by settle".ljust(116) + bytes(8) + b"\x00\x01IM"


def write_mat(path: Path, names: Sequence[str], count: int, chunks: Iterable[Rows]) -> None:
    """One column vector for each name. All are doubles, since MATLAB rounds integer arithmetic."""
    if count > MOST_ROWS:
        raise InputError(
            f"{count:,} rows are more than a MAT-file's limit of {MOST_ROWS:,}", "use .parquet"
        )
    with path.open("wb") as file:
        file.write(_HEADER)
        places = {}
        for name in names:
            file.write(_variable_header(name, count))
            places[name] = file.tell()
            file.seek(places[name] + 8 * count)
        for rows in chunks:
            for name in names:
                file.seek(places[name])
                places[name] += file.write(rows[name].astype("<f8").tobytes())


def _variable_header(name: str, count: int) -> bytes:
    if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
        raise InputError(f"the column {name!r} is not a MATLAB name", "use .csv or .parquet")
    inside = (
        struct.pack("<4I", _UINT32, 8, _DOUBLE_CLASS, 0)
        + struct.pack("<4I", _INT32, 8, count, 1)
        + struct.pack("<2I", _INT8, len(name))
        + name.encode()
        + bytes(-len(name) % 8)
        + struct.pack("<2I", _DOUBLE, 8 * count)
    )
    return struct.pack("<2I", _MATRIX, len(inside) + 8 * count) + inside
