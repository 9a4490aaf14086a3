"""The run folder of a simulated plant that some other controller drives."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from controller.kernel.rows import COIL_OFF, CONTROLLING, ROW
from controller.runs.folder import INFO_FILE, SAMPLES_FILE, claim_folder, write_info
from controller.runs.info import RunInfo
from controller.runs.run import Run
from controller.runs.samples import SampleFile, map_samples
from controller.support.output import Place, saving

KIND = "plant"
PLANT_ROW = np.dtype([*ROW.descr, ("count", "f8")])

_ROWS_AT_ONCE = 512


class PlantLog:
    """The plant cannot know what the controller aims at, so the reference is NaN."""

    def __init__(self, file: SampleFile) -> None:
        self._file, self._first_ns = file, 0
        self._waiting: list[tuple[int, float, int, float, bool]] = []

    def add(self, now_ns: int, position_m: float, count: int, output_v: float, on: bool) -> None:
        """Of several rows for one moment, the last stands."""
        if not self._waiting:
            self._first_ns = now_ns
        elif self._waiting[-1][0] == now_ns:
            self._waiting.pop()
        elif len(self._waiting) == _ROWS_AT_ONCE:
            self.flush()
        self._waiting.append((now_ns, position_m, count, output_v, on))

    def flush(self) -> None:
        if not self._waiting:
            return
        times_ns, *values, on = map(np.array, zip(*self._waiting, strict=True))
        rows, self._waiting = np.zeros(len(on), PLANT_ROW), []
        rows["time_s"] = (times_ns - self._first_ns) * 1e-9
        rows["position_m"], rows["count"], rows["output_v"] = values
        rows["reference_m"] = rows["expected_m"] = np.nan
        rows["phase"] = np.where(on, CONTROLLING, COIL_OFF)
        with saving(self._file.path):
            self._file.add(rows)


@contextmanager
def logging_to(out: Path, info: RunInfo) -> Iterator[tuple[Run, PlantLog]]:
    """`run.json` is written at once, and again at the end with whatever was added to `info`."""
    with claim_folder(out, KIND) as folder, saving(folder / SAMPLES_FILE):
        file, info_file = SampleFile(folder / SAMPLES_FILE, PLANT_ROW), Place(folder / INFO_FILE)
        write_info(info_file, info)
    run, log = Run(info, folder=folder), PlantLog(file)
    with closing(file):
        yield run, log
        log.flush()
    write_info(info_file, info)
    run.samples = map_samples(file.path)


def driven_rows(run: Run) -> slice:
    """The longest stretch with the coil enabled. Outside it the slider only drifts."""
    is_on = np.concatenate([[False], run.samples["phase"] == CONTROLLING, [False]])
    firsts, ends = np.flatnonzero(np.diff(is_on)).reshape(-1, 2).T
    if not len(firsts):
        return slice(0, 0)
    longest = int(np.argmax(run.time_s[ends - 1] - run.time_s[firsts]))
    return slice(int(firsts[longest]), int(ends[longest]))
