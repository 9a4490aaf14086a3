"""The timing of stored runs, side by side: before and after tuning a PC, say."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from controller.metrics.timing_record import TimingRecord
from controller.plots.jitter import plot_timing
from controller.runs.folder import INFO_FILE, PLOT_FILE, check_folder, claim_folder
from controller.runs.run import Run, load_run
from controller.runs.timing_file import TIMING_FILE, load_timing
from controller.support.chunks import chunks
from controller.support.errors import InputError
from controller.support.output import new_file

_REMEDY = "name a run of `settle jitter`, or a real-time run with samples"


def compare_timing(
    runs: Iterable[str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    plot: bool = True,
) -> dict[str, Any]:
    """Each real-time run's `timing`, under `runs`. `plot` is the path of their overlay.

    That goes into the folder `out`, or a new one under `runs/`.
    """
    folder = None if out is None else Path(out)
    if plot:
        check_folder(folder)
    loaded = {str(run.folder): run for run in map(load_run, runs)}
    if not loaded:
        raise InputError("there is no run to compare", _REMEDY)
    records = {name: _record_of(Path(name), run) for name, run in loaded.items()}
    listed = [{"run": name, "timing": record.summary()} for name, record in records.items()]
    if not plot:
        return {"runs": listed, "plot": None}
    labelled = records if len(records) > 1 else {"": next(iter(records.values()))}
    with claim_folder(folder, "compare") as folder, new_file(path := folder / PLOT_FILE) as draft:
        plot_timing(labelled, _common_delay_margin_s(loaded.values()), draft)
    return {"runs": listed, "plot": path}


def _record_of(folder: Path, run: Run) -> TimingRecord:
    if run.info.get("clock") != "realtime":
        raise InputError(f"{folder} ran on the virtual clock, so it has no timing", _REMEDY)
    if (folder / TIMING_FILE).exists():
        record = load_timing(folder)
    else:
        try:
            record = TimingRecord(max(round(1e9 / run.info["config"]["loop"]["rate"]), 1))
            for rows in chunks(run.samples):
                record.add(rows)
        except (LookupError, TypeError, ValueError, ArithmeticError):
            raise InputError(f"{folder}: {INFO_FILE} or the samples are damaged", _REMEDY) from None
    if not record.summary()["cycles"]:
        raise InputError(f"{folder} ended before any cycle was stored", _REMEDY)
    return record


def _common_delay_margin_s(runs: Iterable[Run]) -> float | None:
    margins_s = [run.info["design"].get("delay_margin_s") for run in runs]
    first_s = margins_s[0]
    return first_s if isinstance(first_s, float) and all(m == first_s for m in margins_s) else None
