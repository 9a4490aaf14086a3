"""Parquet, through pyarrow."""

import json
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller.runs.export import PARQUET_INFO_KEY
from controller.support.errors import InputError
from controller.support.extras import optional
from controller.traces import limits
from controller.traces.binary.signals import Signal, table_of
from controller.traces.exported import worth_reading
from controller.traces.table import Table, Wanted


def read_parquet(path: Path, file: BinaryIO, wanted: Wanted) -> Table:
    if wanted.run is not None:
        raise InputError(f"{path}: a Parquet file holds only one run", "drop --run")
    arrow, parquet = (optional(name, "Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    source = parquet.ParquetFile(file)
    schema, facts = source.schema_arrow, source.metadata
    groups = [facts.row_group(index) for index in range(facts.num_row_groups)]
    rows = max(facts.num_rows, sum(group.num_rows for group in groups))
    names = [item.name for item in schema if _is_signal(arrow, item.type)]
    names = worth_reading(path, names, rows, limits.MOST_BINARY_VALUES)
    limits.check(path, len(names), limits.MOST_COLUMNS, "columns")
    limits.check_binary(path, rows, rows * len(names))
    parts = (group.column(index) for group in groups for index in range(group.num_columns))
    unpacked = sum(part.total_uncompressed_size for part in parts if part.path_in_schema in names)
    limits.check_bytes(path, unpacked, limits.MOST_UNPACKED_BYTES, " unpacked")

    signals = []
    for name in names:
        column = source.read([name], use_threads=False).column(0)
        if arrow.types.is_time(column.type):
            column = column.cast(arrow.time64("ns")).cast("int64").cast(arrow.duration("ns"))
        elif not arrow.types.is_temporal(column.type):
            column = column.cast("float64", safe=False)
        unit = (schema.field(name).metadata or {}).get(b"unit", b"").decode(errors="replace")
        signals.append(Signal(name, column.to_numpy(), unit))
    indices = _range_indices(schema.pandas_metadata or {}, rows)
    table = table_of(path, signals + indices)
    numbers = [schema.names.index(name) + 1 for name in names]
    numbers += range(len(schema.names) + 1, len(schema.names) + 1 + len(indices))
    for column, number in zip(table.columns, numbers, strict=True):
        column.number = number
    info = json.loads((schema.metadata or {}).get(PARQUET_INFO_KEY.encode(), "null"))
    table.run_info = info if isinstance(info, dict) else None
    return table


def _range_indices(pandas_metadata: dict[str, Any], rows: int) -> list[Signal]:
    """pandas writes an evenly spaced index as no column, but as its start, stop and step."""
    signals = []
    for index in pandas_metadata.get("index_columns", []):
        if isinstance(index, dict) and index["kind"] == "range":
            span = range(index["start"], index["stop"], index["step"])
            # The metadata outlives a cut of the table, and an unnamed 0, 1, 2, … says nothing.
            if len(span) == rows and (index["name"] or span != range(rows)):
                values = span.start + span.step * np.arange(rows, dtype=np.float64)
                signals.append(Signal(str(index["name"] or "index"), values))
    return signals


def _is_signal(arrow: Any, kind: Any) -> bool:
    tests = ("integer", "floating", "decimal", "boolean", "timestamp", "duration", "time", "null")
    return any(getattr(arrow.types, f"is_{test}")(kind) for test in tests)
