"""A table that is a run which settle exported."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats
from controller.runs.terms import TERMS, info_in_columns
from controller.support.errors import InputError
from controller.traces.table import Column, Table

# With the terms, these are all that is judged.
EXPORTED = ("time_s", "reference_m", "position_m", "output_v", "injected_v", "phase")


def is_export(headings: Collection[str]) -> bool:
    return set(EXPORTED) <= {heading.lower() for heading in headings}


def worth_reading(path: Path, headings: Collection[str], rows: int, most_values: int) -> list[str]:
    """All; but of an export that is too long for that, the columns that are judged."""
    if rows * len(headings) <= most_values or not is_export(headings):
        return list(headings)
    judged = [heading for heading in headings if heading.lower() in EXPORTED + TERMS]
    if rows * len(judged) > most_values:
        raise InputError(
            f"{path}: more than the limit of {most_values:,} values",
            "name the run's folder, which is read at any length",
        )
    return judged


def exported_columns(table: Table, rows: NDArray[np.intp]) -> dict[str, Floats]:
    """Those that are judged and have no gap, at these rows. Empty unless it is an export."""
    found: Mapping[str, Column] = {column.heading.lower(): column for column in table.columns}
    if not is_export(found):
        return {}
    columns = {name: found[name].values for name in EXPORTED + TERMS if name in found}
    kept = {name: own if len(own) == len(rows) else own[rows] for name, own in columns.items()}
    return {name: values for name, values in kept.items() if not np.isnan(values).any()}


def exported_info(table: Table, columns: Mapping[str, Floats]) -> dict[str, Any] | None:
    """What the export keeps of `run.json`, in its columns or else in its metadata."""
    if not columns.keys() >= {"time_s", "reference_m"}:
        return table.run_info
    headings = [*(column.heading.lower() for column in table.columns), *table.unread]
    return info_in_columns(headings, columns) or table.run_info
