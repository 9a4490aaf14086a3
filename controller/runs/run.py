"""A run, fresh or read back: its samples as numpy arrays, and what `run.json` says of it."""

import json
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from controller.kernel.rows import ROW, Rows
from controller.metrics.response import StepMetrics
from controller.runs.folder import INFO_FILE, SAMPLES_FILE, read_info, to_json
from controller.runs.info import Fields, RunInfo
from controller.runs.samples import map_samples
from controller.support.extras import optional
from controller.support.output import Place

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass
class Run:
    """`samples` is a structured array, mapped from the file if there is a `folder`."""

    info: RunInfo = field(repr=False)
    samples: Rows = field(default_factory=lambda: np.empty(0, ROW), repr=False)
    folder: Path | None = None
    learned: Rows | None = field(default=None, repr=False, compare=False)  # fresh from `follow`
    _info_file: Place | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.samples.dtype.names or ()

    @property
    def time_s(self) -> NDArray[np.float64]:
        return np.asarray(self.samples["time_s"])

    @property
    def reference_m(self) -> NDArray[np.float64]:
        return np.asarray(self.samples["reference_m"])

    @property
    def position_m(self) -> NDArray[np.float64]:
        return np.asarray(self.samples["position_m"])

    @property
    def output_v(self) -> NDArray[np.float64]:
        return np.asarray(self.samples["output_v"])

    @property
    def stop_reason(self) -> str:
        """`completed`, `stopped`, `signal`, `error`, a trip's name, or `interrupted` if killed."""
        return self.info["stop_reason"]

    @property
    def count_m(self) -> float:
        """The encoder's resolution, or 0 if `run.json` does not say."""
        encoder = self.info.get("config", {}).get("encoder")
        count_m = encoder.get("resolution") if isinstance(encoder, dict) else None
        return float(count_m) if isinstance(count_m, int | float) else 0.0

    @property
    def metrics(self) -> StepMetrics | None:
        """Of the first step; None if the run has none, or ended before it was judged."""
        stored = self.info.get("metrics")
        if not stored:
            return None
        known: Fields = {item.name: stored.get(item.name) for item in fields(StepMetrics)}
        return StepMetrics(**known)

    @property
    def settling_time_s(self) -> float | None:
        return self.metrics.settling_time_s if self.metrics else None

    def to_pandas(self) -> "DataFrame":
        """A copy of the samples, with `run.json` in the frame's `attrs`."""
        frame: DataFrame = optional("pandas", "to_pandas").DataFrame(
            {name: np.array(self.samples[name]) for name in self.columns}, copy=False
        )
        frame.attrs.update(json.loads(to_json(self.info)))
        return frame


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, whole or interrupted. Raises InputError."""
    folder = Path(path)
    if folder.name in (INFO_FILE, SAMPLES_FILE):
        folder = folder.parent
    return Run(read_info(folder), map_samples(folder / SAMPLES_FILE), folder)
