"""The force that a run has learned for its path, as `learned.npy` holds it."""

import io

import numpy as np

from controller.kernel.rows import Rows
from controller.runs.run import Run
from controller.support.errors import InputError
from controller.support.output import Place

LEARNED_FILE = "learned.npy"
LEARNED = np.dtype([("time_s", "f8"), ("position_m", "f8"), ("learned_v", "f8")])


def save_learned(run: Run) -> None:
    if run.folder and run.learned is not None:
        np.save(buffer := io.BytesIO(), run.learned)
        Place(run.folder / LEARNED_FILE).write(buffer.getvalue())


def learned_of(run: Run) -> tuple[Rows, float, tuple[float, float, float] | None]:
    """Its rows, the duration of the path itself, and for a scan the steady part."""
    name, remedy = run.folder or "the run", "name a run of `settle follow --learn`"
    try:
        rows = run.learned
        if rows is None and run.folder:
            rows = np.load(run.folder / LEARNED_FILE)
        result = run.info["follow"]
        duration_s, steady = float(result["duration_s"]), result["steady"]
        if rows is None or rows.dtype != LEARNED or not np.isfinite(rows["learned_v"]).all():
            raise ValueError
        if not rows["time_s"][0] <= 0 < duration_s <= rows["time_s"][-1]:
            raise ValueError
        return rows, duration_s, steady and (float(steady[0]), float(steady[1]), float(steady[2]))
    except (OSError, ValueError, EOFError, LookupError, TypeError):
        raise InputError(f"{name} holds no learned path that can be read", remedy) from None
