"""Which format a file has, by its content and whatever its name."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from controller.support.errors import InputError
from controller.support.files import unreadable
from controller.traces import limits
from controller.traces.binary.mat import is_mat4, read_mat4, read_mat5
from controller.traces.binary.mat_hdf5 import read_mat73
from controller.traces.binary.parquet import read_parquet
from controller.traces.binary.tdms import read_tdms
from controller.traces.binary.xlsx import read_xlsx
from controller.traces.table import Table, Wanted
from controller.traces.text.lines import read_lines
from controller.traces.text.reader import read_text

_Reader = Callable[[Path, BinaryIO, Wanted], Table]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": ("an encrypted or an .xls workbook", "save it as .xlsx, with no password"),
    b"PARE": ("an encrypted Parquet file", "write it without encryption"),
    b"TDSh": ("only the index of a TDMS file", "name the .tdms file beside it"),
    b"\x1f\x8b": ("compressed", "unpack it first"),
    b"\x93NUMPY": ("a numpy file", "name its run folder, or save it as text"),
}


def read_table(path: Path, wanted: Wanted) -> Table:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file", "save the trace to a file")
        with path.open("rb") as file:
            return _read(path, file, wanted)
    except OSError as error:
        raise unreadable(path, error, "check the path") from None


def _read(path: Path, file: BinaryIO, wanted: Wanted) -> Table:
    start = file.read(520)
    file.seek(0)
    if not start:
        raise InputError(f"{path} is empty", "save or copy it again")
    limits.check_bytes(path, path.stat().st_size, limits.MOST_BYTES)
    if found := _binary_format(path, start):
        what, read = found
        try:
            return read(path, file, wanted)
        except InputError:
            raise
        except Exception as error:  # Each library has its own kinds for a file that it cannot read.
            detail = " ".join(str(error).split())[:120] or type(error).__name__
            raise InputError(
                f"{path}: this is {what}, but it is cut short or damaged ({detail})",
                "copy or save it again",
            ) from None
    if wanted.run is not None:
        raise InputError(f"{path}: a text file holds only one run", "drop --run")
    notes: list[str] = []
    return read_text(read_lines(path, file, notes), wanted.decimal, notes)


def _binary_format(path: Path, start: bytes) -> tuple[str, _Reader] | None:
    if b"\0" not in start and not start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        return None
    for mark, (what, remedy) in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(f"{path}: this is {what}", remedy)
    if _HDF5 in (start[:8], start[512:]) or start.startswith(b"MATLAB 7.3"):
        return "a MAT-file", read_mat73
    if start.startswith(b"MATLAB") or start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "a MAT-file", read_mat5
    if start.startswith(b"PK\x03\x04"):
        return "a workbook", read_xlsx
    if start.startswith(b"TDSm"):
        return "a TDMS file", read_tdms
    if start.startswith(b"PAR1"):
        return "a Parquet file", read_parquet
    return ("a MAT-file", read_mat4) if is_mat4(start) else None
