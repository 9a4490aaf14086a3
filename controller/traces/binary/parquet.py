"""Parquet, through pyarrow."""

import json
from pathlib import Path
from typing import Any, BinaryIO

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
    names = worth_reading(names, rows, limits.MOST_BINARY_VALUES)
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
    table = table_of(path, signals)
    for column in table.columns:
        column.number = schema.names.index(column.heading) + 1
    info = json.loads((schema.metadata or {}).get(PARQUET_INFO_KEY.encode(), "null"))
    table.run_info = info if isinstance(info, dict) else None
    return table


def _is_signal(arrow: Any, kind: Any) -> bool:
    tests = ("integer", "floating", "decimal", "boolean", "timestamp", "duration", "time", "null")
    return any(getattr(arrow.types, f"is_{test}")(kind) for test in tests)
