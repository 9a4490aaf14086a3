"""A run's samples as CSV, MAT or Parquet, in the same memory whatever its length."""

import csv
import os
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from controller.kernel.rows import Rows
from controller.runs.folder import to_json
from controller.runs.mat import write_mat
from controller.runs.run import Run, load_run
from controller.runs.terms import TermColumns
from controller.support.chunks import chunks
from controller.support.errors import InputError
from controller.support.extras import optional
from controller.support.output import new_file, spreadsheet_cell
from controller.support.signals import SignalGuard

PARQUET_INFO_KEY = "settle.run"
_CHUNKS_IN_A_ROW_GROUP = 8


def export(
    run: Run | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: Callable[[str, float | None], None] | None = None,
) -> Path:
    """Write every column and row, without loss, as the ending says: .csv, .mat or .parquet.

    The run's band and ending go with them. The file appears whole or not at all. Raises InputError
    or Interrupted.
    """
    path = Path(path)
    write = {".csv": _csv, ".mat": _mat, ".parquet": _parquet}.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: the ending names no format", "end it in .csv, .mat or .parquet")
    run = run if isinstance(run, Run) else load_run(run)
    samples = run.samples

    def told() -> Iterator[Rows]:
        done = 0
        for rows in chunks(samples):
            yield rows
            done += len(rows)
            if progress:
                progress("writing", done / len(samples))

    with SignalGuard(lambda: None).installed(), new_file(path, overwrite) as draft:
        write(draft, run, told())
    return path


def _csv(path: Path, run: Run, parts: Iterator[Rows]) -> None:
    terms = TermColumns(run)
    line = ",".join(["%r"] * len(terms.names)) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(map(spreadsheet_cell, terms.names))
        for rows in parts:
            file.writelines(map(line.__mod__, terms.widened(rows).tolist()))


def _mat(path: Path, run: Run, parts: Iterator[Rows]) -> None:
    terms = TermColumns(run)
    write_mat(path, terms.names, len(run.samples), map(terms.widened, parts), run.info)


def _parquet(path: Path, run: Run, parts: Iterator[Rows]) -> None:
    arrow, parquet = (optional(name, "Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    dtype = run.samples.dtype
    if run.info["kind"] == "live":  # Only its folder tells which of its steps count.
        terms = TermColumns(run)
        dtype, parts = terms.dtype, map(terms.widened, parts)
    schema = arrow.schema(
        [(name, arrow.from_numpy_dtype(dtype[name])) for name in dtype.names or ()],
        metadata={PARQUET_INFO_KEY: to_json(run.info, None)},
    )
    with path.open("wb") as file, parquet.ParquetWriter(file, schema) as writer:
        while group := list(islice(parts, _CHUNKS_IN_A_ROW_GROUP)):
            columns = [np.concatenate([rows[name] for rows in group]) for name in schema.names]
            writer.write_table(arrow.table(columns, schema=schema))
