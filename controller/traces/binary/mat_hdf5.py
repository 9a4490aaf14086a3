"""MAT-files of version 7.3, which are HDF5, through h5py."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller.support.errors import InputError
from controller.support.extras import optional
from controller.traces import limits
from controller.traces.binary.workspace import MOST_DEPTH, Unreadable, table_from_workspace
from controller.traces.table import Table, Wanted

_PLAIN_CLASSES = ("", "double", "single", "logical", "char", "cell", "struct", "canonical empty")
_BUILT_IN_FILTERS = {1, 2, 3}  # deflate, shuffle and a checksum. Any other would load a plug-in.
_MOST_OBJECTS = limits.MOST_PARTS // 20  # h5py is slow to open each.


def read_mat73(path: Path, file: BinaryIO, wanted: Wanted) -> Table:
    h5py = optional("h5py", "A MAT-file of version 7.3")
    with h5py.File(file, "r") as source:
        variables = _loaded(_Survey(path, h5py, source).item(source, 0))
    return table_from_workspace(path, variables, wanted)


@dataclass
class _Survey:
    """Gives the workspace with its arrays still unread, and adds them up against the limits."""

    path: Path
    h5py: Any
    source: Any
    values: int = 0
    objects: int = 0

    def item(self, item: Any, depth: int) -> Any:
        self.objects += 1
        limits.check(self.path, self.objects, _MOST_OBJECTS, "arrays")
        limits.check(self.path, depth, MOST_DEPTH, "levels of structs")
        kind = _class_of(item)
        if kind not in _PLAIN_CLASSES and "int" not in kind:
            return Unreadable()
        if isinstance(item, self.h5py.Group):
            return None if "MATLAB_sparse" in item.attrs else self._struct(item, depth)
        if (
            not isinstance(item, self.h5py.Dataset)
            or item.attrs.get("MATLAB_empty")
            or not item.size
        ):
            return None
        self._check(item)
        if self.h5py.check_ref_dtype(item.dtype):
            limits.check(self.path, item.size, _MOST_OBJECTS, "arrays")
            return [self.item(self.source[link], depth + 1) for link in np.ravel(item[()])]
        return item if item.dtype.kind in "biuf" else None

    def _struct(self, group: Any, depth: int) -> Any:
        """Links to other places or files are not followed."""
        names = [
            name
            for name in group
            if name[0] != "#" and isinstance(group.get(name, getlink=True), self.h5py.HardLink)
        ]
        fields = {name: self.item(group[name], depth + 1) for name in names}
        # An array of structs is stored as a list, with no class, for each field.
        listed = [isinstance(fields[name], list) and not _class_of(group[name]) for name in names]
        if depth and listed and all(listed):
            return [
                dict(zip(names, own, strict=True)) for own in zip(*fields.values(), strict=True)
            ]
        return fields

    def _check(self, dataset: Any) -> None:
        made = dataset.id.get_create_plist()
        filters = {made.get_filter(index)[0] for index in range(made.get_nfilters())}
        if dataset.is_virtual or dataset.external or not filters <= _BUILT_IN_FILTERS:
            raise InputError(
                f"{self.path}: {dataset.name[:60]!r} needs another file or a plug-in to be read",
                "save it again with MATLAB's `save`",
            )
        self.values += max(dataset.size, math.prod(dataset.chunks or ()))
        limits.check_binary(self.path, max(dataset.shape, default=1), self.values)


def _class_of(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)


def _loaded(item: Any) -> Any:
    if isinstance(item, dict):
        return {name: _loaded(value) for name, value in item.items()}
    if isinstance(item, list):
        return [_loaded(value) for value in item]
    if item is None or isinstance(item, Unreadable):
        return item
    values = np.asarray(item[()]).T  # HDF5 has the dimensions the other way round.
    if _class_of(item) == "char":
        return np.atleast_2d(values)[0].astype("<u2").tobytes().decode("utf-16-le", "replace")
    return values
