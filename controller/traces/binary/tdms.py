"""LabVIEW's TDMS, through npTDMS. Each group of channels is a run."""

import logging
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller.metrics.response import Floats
from controller.support.errors import InputError
from controller.support.extras import optional
from controller.traces import limits
from controller.traces.binary.signals import Signal, table_of
from controller.traces.headings import measure_of, role_of
from controller.traces.table import Table, Wanted, pick_run

_LEAD_IN_BYTES = 28
_TO_THE_END = 2**64 - 1  # the length of a segment that is still being written
_BIG_ENDIAN = 1 << 6
_UNSET_START = np.datetime64("1905")  # LabVIEW's time starts in 1904.


def read_tdms(path: Path, file: BinaryIO, wanted: Wanted) -> Table:
    nptdms = optional("nptdms", "TDMS")
    optional("nptdms.log", "TDMS").log_manager.set_level(logging.ERROR)
    was_closed = _check_segments(path, file)
    with nptdms.TdmsFile.open(file) as source:
        found = {
            group.name: list(filter(_is_signal, group.channels())) for group in source.groups()
        }
        groups = {name: channels for name, channels in found.items() if channels}
        if not groups:
            raise InputError(f"{path}: no channel holds numbers", "record it again")
        # Some programs give each signal its own group.
        apart = all(len(channels) == 1 for channels in groups.values())
        if apart and wanted.run is None and "reference" in map(role_of, _titles(groups)):
            name, headings = "", _titles(groups)
            channels = [own[0] for own in groups.values()]
        else:
            name = list(groups)[pick_run(path, list(groups), wanted.run)]
            channels = groups[name]
            headings = [channel.name for channel in channels]
        rows = max(map(len, channels))
        limits.check_binary(path, rows, rows * len(channels))
        starts = [start for channel in channels if (start := _start(channel)) is not None]
        signals = [
            Signal(heading, channel[:], _unit(channel), _time_s(path, channel, starts))
            for heading, channel in zip(headings, channels, strict=True)
        ]
    table = table_of(path, signals)
    table.run_name = name if len(groups) > 1 else ""
    if not was_closed:
        table.notes.append("its writer did not close this file, so the record may end early")
    return table


def _check_segments(path: Path, file: BinaryIO) -> bool:
    """Refuse a cut copy, whose response may be in the rest. Tell whether the file was closed."""
    size, at, count, length = path.stat().st_size, 0, 0, 0
    while at < size:
        file.seek(at)
        lead_in = file.read(_LEAD_IN_BYTES)
        if len(lead_in) < _LEAD_IN_BYTES or not lead_in.startswith(b"TDSm"):
            raise ValueError(f"no segment starts at byte {at}")
        (length,) = struct.unpack_from(">Q" if lead_in[4] & _BIG_ENDIAN else "<Q", lead_in, 12)
        at, count = size if length == _TO_THE_END else at + _LEAD_IN_BYTES + length, count + 1
        limits.check(path, count, limits.MOST_PARTS, "segments")
    if at > size:
        raise ValueError("its last segment is not whole")
    file.seek(0)
    return bool(length != _TO_THE_END)


def _is_signal(channel: Any) -> bool:
    return len(channel) > 1 and channel.dtype.kind in "biufM"


def _titles(groups: dict[str, list[Any]]) -> list[str]:
    return [f"{name}/{channels[0].name}" for name, channels in groups.items()]


def _unit(channel: Any) -> str:
    facts = channel.properties
    return str(facts.get("unit_string") or facts.get("NI_UnitDescription") or "").strip()


def _start(channel: Any) -> Any:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _UNSET_START else None


def _time_s(path: Path, channel: Any, starts: list[Any]) -> Floats | None:
    """None if there is no increment, or that of 1, which LabVIEW writes when it was given none."""
    facts = channel.properties
    increment, unit = float(facts.get("wf_increment", 1)), str(facts.get("wf_xunit_string", ""))
    kind, unit_s = measure_of(unit or "s") or ("", 1.0)
    if kind != "time":
        raise InputError(f"{path}: its X axis is in {unit[:40]!r}", "export a signal against time")
    if not 0 < increment < np.inf or increment * unit_s == 1:
        return None
    start_s = unit_s * float(facts.get("wf_start_offset", 0))
    if (start := _start(channel)) is not None:
        start_s += (start - min(starts)) / np.timedelta64(1, "s")
    return start_s + unit_s * increment * np.arange(len(channel), dtype=np.float64)
