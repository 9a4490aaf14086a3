"""A level 5 MAT-file, written chunk by chunk. scipy's writer holds each variable whole."""

import re
import struct
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from controller.kernel.rows import Rows
from controller.runs.info import RunInfo
from controller.support.errors import InputError

# MATLAB reads no variable of 2 GiB or more from this format.
MOST_ROWS = 268_000_000
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6
_TITLE = "MATLAB 5.0 MAT-file, written by settle"
_TITLE_BYTES = 116
# How the run is judged stands in the title, so that every variable is a column.
_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"
_TERMS = re.compile(rf"{_TITLE}: ([a-z-]+), ({_NUMBER}) %(?:, (band|window) ({_NUMBER}) m)?")


def write_mat(
    path: Path, names: Sequence[str], count: int, chunks: Iterable[Rows], info: RunInfo
) -> None:
    """One column vector for each name. All are doubles, since MATLAB rounds integer arithmetic."""
    if count > MOST_ROWS:
        raise InputError(
            f"{count:,} rows are more than a MAT-file's limit of {MOST_ROWS:,}", "use .parquet"
        )
    with path.open("wb") as file:
        file.write(_title(info).encode().ljust(_TITLE_BYTES) + bytes(8) + b"\x00\x01IM")
        places = {}
        for name in names:
            file.write(_variable_header(name, count))
            places[name] = file.tell()
            file.seek(places[name] + 8 * count)
        for rows in chunks:
            for name in names:
                file.seek(places[name])
                places[name] += file.write(rows[name].astype("<f8").tobytes())


def info_in_header(header: bytes) -> dict[str, Any] | None:
    """What the title keeps of `run.json`, if settle wrote the file."""
    match = _TERMS.match(header.decode("latin-1"))
    if not match:
        return None
    band = {f"{match[3]}_m": float(match[4])} if match[3] else {}
    return {"kind": match[1], "design": {"criterion_percent": float(match[2])}, **band}


def _title(info: RunInfo) -> str:
    title = f"{_TITLE}: {info['kind']}, {info['design'].get('criterion_percent')} %"
    title += "".join(f", {key} {m} m" for key in ("band", "window") if (m := info.get(f"{key}_m")))
    fits = _TERMS.fullmatch(title) and title.isascii() and len(title) <= _TITLE_BYTES
    return title if fits else _TITLE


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
