"""MAT-files of levels 4 and 5, through scipy.

scipy trusts the sizes in a file, so they are all checked first, with no array unpacked whole.
"""

import math
import struct
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from controller.runs.mat import info_in_header
from controller.traces import limits
from controller.traces.binary.signals import worth_reading
from controller.traces.binary.workspace import MOST_DEPTH, Unreadable, table_from_workspace
from controller.traces.table import Table

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
_ITEM_BYTES_4 = (8, 4, 4, 2, 2, 1)
_PIECE_BYTES = 1 << 20


def is_mat4(start: bytes) -> bool:
    return _header4(start) is not None


def read_mat4(path: Path, file: BinaryIO, run: str | int | None) -> Table:
    at, count, values, size = 0, 0, 0, path.stat().st_size
    while at < size:
        file.seek(at)
        header = _header4(file.read(84))
        if header is None:
            raise ValueError(f"no variable starts at byte {at}")
        rows, columns, length = header
        at, count, values = at + length, count + 1, values + rows * columns
        limits.check_binary(path, max(rows, columns), values)
        limits.check(path, count, limits.MOST_PARTS, "variables")
    if at > size:
        raise ValueError("its last variable is not whole")
    return table_from_workspace(path, _load(file, None), run)


def read_mat5(path: Path, file: BinaryIO, run: str | int | None) -> Table:
    header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise ValueError("its header is not whole")
    variables = _variables(path, file, "<" if header[126:] == b"IM" else ">")
    objects = {each.name: Unreadable() for each in variables if each.kind >= _FUNCTION}
    plain = {each.name: each for each in variables if each.name and each.name not in objects}
    if sum(each.name in plain for each in variables) > len(plain):
        raise ValueError("two variables have one name")
    longest = max((max(each.shape) for each in plain.values()), default=0)
    names = worth_reading(plain, longest)
    unpacked = sum(plain[name].size for name in names)
    limits.check_bytes(path, unpacked, limits.MOST_UNPACKED_BYTES, " unpacked")
    survey = _Survey(path)
    for name in names:
        survey.array(plain[name].open(), 0)
    table = table_from_workspace(path, _load(file, names) | objects, run)
    table.run_info = info_in_header(header)
    return table


def _header4(start: bytes) -> tuple[int, int, int] | None:
    """The rows, the columns, and the bytes up to the next variable."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", start.ljust(20))
        precision, form = divmod(kind - machine, 10)
        named = 1 < length <= 64 and start[20:21].isalpha() and imaginary in (0, 1)
        if named and 0 <= precision < len(_ITEM_BYTES_4) and form < 3 and min(rows, columns) >= 0:
            data = rows * columns * _ITEM_BYTES_4[precision] * (1 + imaginary)
            return rows, columns, 20 + length + data
    return None


def _load(file: BinaryIO, names: list[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat

    file.seek(0)
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(cast(Any, file), variable_names=names)  # The stubs know only paths.
    return {name: _plain(value) for name, value in variables.items() if name[:2] != "__"}


def _plain(value: Any) -> Any:
    """A struct as a dict, a cell or an array of structs as a list, and characters as text."""
    if type(value) is not np.ndarray:
        return Unreadable() if isinstance(value, np.ndarray) else None
    if value.dtype.names:
        items = [{name: _plain(item[name]) for name in value.dtype.names} for item in value.flat]
        return items[0] if len(items) == 1 else items
    if value.dtype.kind == "O":
        return [_plain(item) for item in value.flat]
    return "".join(value.flat[:1]) if value.dtype.kind == "U" else value


class _Stream:
    """One variable's bytes. What is skipped is unpacked only if something after it is read."""

    def __init__(self, file: BinaryIO, order: str, start: int, stored: int | None) -> None:
        """`stored` is the length of a compressed variable."""
        self.order, self.at = order, 0
        self._file, self._start, self._stored = file, start, stored
        self._unpacker = zlib.decompressobj()
        self._taken, self._unpacked = 0, 0

    def read(self, count: int) -> bytes:
        if self._stored is None:
            self._file.seek(self._start + self.at)
            data = self._file.read(count)
        else:
            while self._unpacked < self.at:
                self._unpack(min(self.at - self._unpacked, _PIECE_BYTES), self._stored)
            data = b""
            while len(data) < count:
                data += self._unpack(count - len(data), self._stored)
        self.at += count
        return data

    def tag(self, end: float) -> tuple[int, int, int]:
        """The next element's type, its length, and where the one after it starts."""
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        if word >> 16:  # A short element shares eight bytes with its tag.
            kind, size, after = word & 0xFFFF, word >> 16, self.at + 4
        else:
            (size,) = struct.unpack(f"{self.order}I", self.read(4))
            kind, after = word, self.at + size + -size % 8
        if self.at + size > min(end, after) or (kind != _MATRIX and kind not in _ITEM_BYTES):
            raise ValueError("an element does not fit its array")
        return kind, size, after

    def short(self, end: float) -> bytes:
        """The next element, which is part of an array's description."""
        _, size, after = self.tag(end)
        if size > _PIECE_BYTES:
            raise ValueError("an array's description is too long")
        data, self.at = self.read(size), after
        return data

    def description(self, end: float) -> tuple[int, tuple[int, ...], str]:
        """An array's flags with its class, its shape, and its name."""
        (flags,) = struct.unpack_from(f"{self.order}I", self.short(end))
        sizes = b"" if flags & 0xFF == _OPAQUE else self.short(end)
        shape = struct.unpack(f"{self.order}{len(sizes) // 4}I", sizes)
        return flags, shape or (1,), self.short(end).decode("latin-1")

    def _unpack(self, most: int, stored: int) -> bytes:
        packed = self._unpacker.unconsumed_tail
        if not packed:
            self._file.seek(self._start + self._taken)
            packed = self._file.read(min(stored - self._taken, 1 << 14))
            self._taken += len(packed)
        data = self._unpacker.decompress(packed, most)
        if not data and (not packed or self._unpacker.eof):
            raise ValueError("a variable ends early")
        self._unpacked += len(data)
        return data


@dataclass
class _Variable:
    file: BinaryIO
    order: str
    start: int
    stored: int | None

    def __post_init__(self) -> None:
        stream = self.open()
        _, self.size, end = stream.tag(math.inf)
        flags, self.shape, self.name = stream.description(end)
        self.kind = flags & 0xFF

    def open(self) -> _Stream:
        return _Stream(self.file, self.order, self.start, self.stored)


def _variables(path: Path, file: BinaryIO, order: str) -> list[_Variable]:
    variables, at, size = list[_Variable](), _HEADER_BYTES, path.stat().st_size
    while at < size:
        file.seek(at)
        kind, length = struct.unpack(f"{order}2I", file.read(8).ljust(8, b"\xff"))
        if at + 8 + length > size:
            raise ValueError("its last variable is not whole")
        packed = kind == _COMPRESSED
        variables.append(_Variable(file, order, at + 8 * packed, length if packed else None))
        limits.check(path, len(variables), limits.MOST_PARTS // 10, "variables")
        at += 8 + length
    return variables


@dataclass
class _Survey:
    """Goes through arrays and those within them, and adds them up against the limits."""

    path: Path
    values: int = 0
    parts: int = 0

    def array(self, stream: _Stream, depth: int, outer_end: float = math.inf) -> None:
        kind, size, end = stream.tag(outer_end)
        if kind != _MATRIX:
            raise ValueError("an array is missing")
        limits.check(self.path, depth, MOST_DEPTH, "levels of structs")
        self._count_parts(1)
        if size:
            flags, shape, _ = stream.description(end)
            if flags & 0xFF in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
                for _ in range(self._members(stream, flags & 0xFF, math.prod(shape), end)):
                    self.array(stream, depth + 1, end)
            else:
                self._numbers(stream, flags, shape, end)
        if stream.at != end:
            raise ValueError("an array does not fill its length")

    def _members(self, stream: _Stream, kind: int, count: int, end: int) -> int:
        self._count_parts(count)
        for _ in range({_OBJECT: 1, _OPAQUE: 2}.get(kind, 0)):
            stream.short(end)  # the name of its class
        if kind in (_STRUCT, _OBJECT):
            (name_length,) = struct.unpack(f"{stream.order}I", stream.short(end))
            return count * (len(stream.short(end)) // int(name_length))
        return count if kind == _CELL else 1

    def _numbers(self, stream: _Stream, flags: int, shape: tuple[int, ...], end: int) -> None:
        sparse = flags & 0xFF == _SPARSE
        self.values += 0 if sparse else math.prod(shape)
        limits.check_binary(self.path, max(shape), self.values)
        for _ in range(1 + 2 * sparse + bool(flags & _COMPLEX)):
            kind, size, stream.at = stream.tag(end)
            any_size = sparse or flags & 0xFF == _CHAR
            if kind == _MATRIX or not (any_size or size == math.prod(shape) * _ITEM_BYTES[kind]):
                raise ValueError("an array's numbers do not fit its shape")

    def _count_parts(self, count: int) -> None:
        self.parts += count
        limits.check(self.path, self.parts, limits.MOST_PARTS, "arrays")
