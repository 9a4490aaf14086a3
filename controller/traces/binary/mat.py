"""MAT-files of levels 4 and 5, through scipy.

Each variable's header is first held to the limits. scipy's `whosmat` cannot do that: it gives no
size for a struct, and fails on a file that holds an object.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from controller.runs.mat import info_in_header
from controller.traces import limits
from controller.traces.binary.isolation import isolated
from controller.traces.binary.workspace import MOST_DEPTH, Unreadable, table_from_workspace
from controller.traces.exported import worth_reading
from controller.traces.table import Table, Wanted

_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 1024
_COMPRESSED = 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _DOUBLE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 6, 16, 17
_ITEM_BYTES_4 = (8, 4, 4, 2, 2, 1)
# scipy holds a character of one byte in four, and makes a copy.
_MEMORY_PER_BYTE, _SPARE_MEMORY_BYTES = 8, 256 << 20


@dataclass(frozen=True)
class _Variable:
    name: str
    kind: int
    shape: tuple[int, ...]
    unpacked_bytes: int
    stored_bytes: int
    first_rows: int = 0  # of a struct's first field, which mostly tells those of the others

    @property
    def is_container(self) -> bool:
        return self.kind in (_CELL, _STRUCT, _OBJECT)

    @property
    def values(self) -> int:
        """Those in a struct or a cell are counted as doubles until they have been read."""
        if self.is_container or self.kind == _SPARSE:
            return self.unpacked_bytes // 8
        return math.prod(self.shape)


def is_mat4(start: bytes) -> bool:
    return _variable4(start) is not None


def read_mat4(path: Path, file: BinaryIO, wanted: Wanted) -> Table:
    return _read(path, file, list(_variables(path, file, _variable4)), wanted)


def read_mat5(path: Path, file: BinaryIO, wanted: Wanted) -> Table:
    header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise ValueError("its header is not whole")
    order = "<" if header[126:] == b"IM" else ">"
    variables = list(_variables(path, file, lambda start: _variable5(start, order)))
    table = _read(path, file, variables, wanted)
    table.run_info = info_in_header(header)
    return table


def _variables(
    path: Path, file: BinaryIO, describe: Callable[[bytes], _Variable | None]
) -> Iterator[_Variable]:
    at, count, size = file.tell(), 0, path.stat().st_size
    while at < size:
        file.seek(at)
        variable = describe(file.read(_VARIABLE_HEADER_BYTES))
        if variable is None:
            raise ValueError(f"no variable starts at byte {at}")
        at, count = at + variable.stored_bytes, count + 1
        limits.check(path, count, limits.MOST_PARTS // 10, "variables")
        yield variable
    if at > size:
        raise ValueError("its last variable is not whole")


def _variable4(start: bytes) -> _Variable | None:
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", start.ljust(20))
        precision, form = divmod(kind - machine, 10)
        named = 1 < length <= 64 and start[20:21].isalpha() and imaginary in (0, 1)
        if named and 0 <= precision < len(_ITEM_BYTES_4) and form < 3 and min(rows, columns) >= 0:
            name = start[20 : 20 + length].strip(b"\0").decode("latin-1")
            size = rows * columns * _ITEM_BYTES_4[precision] * (1 + imaginary)
            return _Variable(name, _DOUBLE, (rows, columns), size, 20 + length + size)
    return None


def _variable5(start: bytes, order: str) -> _Variable:
    element, stored_bytes = struct.unpack_from(f"{order}2I", start)
    if element == _COMPRESSED:
        start = zlib.decompressobj().decompress(start[8:], _VARIABLE_HEADER_BYTES)
    size, flags, shape_bytes = struct.unpack_from(f"{order}4xI8xI8xI", start)
    kind, shape, at = flags & 0xFF, (1,), 24
    if kind != _OPAQUE:
        shape = struct.unpack_from(f"{order}{shape_bytes // 4}I", start, 32)
        at = 32 + shape_bytes + -shape_bytes % 8
    tag, length = struct.unpack_from(f"{order}2I", start, at)
    # A short name shares eight bytes with its tag.
    name = start[at + 4 :][: tag >> 16] if tag >> 16 else start[at + 8 :][:length]
    first_rows = 0
    if kind == _STRUCT:
        with suppress(struct.error):  # The field lies beyond these bytes, or there is none.
            for _ in ("its name", "the length of each field's name", "those names"):
                tag, length = struct.unpack_from(f"{order}2I", start, at)
                at += 8 if tag >> 16 else 8 + length + -length % 8
            first = _variable5(start[at:], order)
            first_rows = max([*first.shape, first.first_rows])
    return _Variable(name.decode("latin-1"), kind, shape, size, 8 + stored_bytes, first_rows)


def _read(path: Path, file: BinaryIO, variables: list[_Variable], wanted: Wanted) -> Table:
    objects = {each.name: Unreadable() for each in variables if each.kind >= _FUNCTION}
    plain = {each.name: each for each in variables if each.name and each.name not in objects}
    if sum(each.name in plain for each in variables) > len(plain):
        raise ValueError("two variables have one name")
    rows = max((max(each.shape) for each in plain.values()), default=0)
    names = worth_reading(path, plain, rows, limits.MOST_BINARY_VALUES)
    read = [plain[name] for name in names]
    unpacked_bytes = sum(each.unpacked_bytes for each in read)
    parts = sum(math.prod(each.shape) for each in read if each.is_container)
    rows = max([rows, *(each.first_rows for each in read)])
    limits.check_binary(path, rows, sum(each.values for each in read))
    limits.check_bytes(path, unpacked_bytes, limits.MOST_UNPACKED_BYTES, " unpacked")
    limits.check(path, parts, limits.MOST_PARTS, "arrays")

    from scipy.io import loadmat

    def load() -> dict[str, Any]:
        loaded = loadmat(cast(Any, file), variable_names=names)  # The stubs know only paths.
        workspace = _Workspace(path)
        return {name: workspace.plain(loaded[name], 0) for name in names}

    # scipy trusts the types and sizes within a variable, and one wrong byte can crash it.
    loaded = isolated(load, _MEMORY_PER_BYTE * unpacked_bytes + _SPARE_MEMORY_BYTES)
    table = table_from_workspace(path, loaded | objects, wanted)
    table.unread = [name for name in plain if name not in loaded]
    return table


@dataclass
class _Workspace:
    """Turns scipy's arrays into plain values, and adds them up against the limits."""

    path: Path
    values: int = 0
    parts: int = 0

    def plain(self, value: Any, depth: int) -> Any:
        """A struct as a dict, a cell or an array of structs as a list, and characters as text."""
        self.parts += 1
        limits.check(self.path, self.parts, limits.MOST_PARTS, "arrays")
        limits.check(self.path, depth, MOST_DEPTH, "levels of structs")
        if type(value) is not np.ndarray:
            return Unreadable() if isinstance(value, np.ndarray) else None
        if names := value.dtype.names:
            items = [
                {key: self.plain(item[key], depth + 1) for key in names} for item in value.flat
            ]
            return items[0] if len(items) == 1 else items
        if value.dtype.kind == "O":
            return [self.plain(item, depth + 1) for item in value.flat]
        self.values += value.size
        limits.check_binary(self.path, max(value.shape, default=1), self.values)
        return "".join(value.flat[:1]) if value.dtype.kind == "U" else value
