"""What a power failure or a bad copy has done to a stored run's samples."""

import numpy as np

from controller.runs.folder import SAMPLES_FILE
from controller.runs.run import Run
from controller.runs.samples import read_header
from controller.support.chunks import chunks


def damage_notes(run: Run) -> list[str]:
    """Empty for a sound run, even a killed one."""
    if run.folder is None or not (path := run.folder / SAMPLES_FILE).is_file():
        return []
    notes, offset, last_s = [], 0, -np.inf
    if len(run.samples) < (written := read_header(path)[0]):
        notes.append(f"{path} is cut short: {len(run.samples):,} of its {written:,} rows are left")
    for rows in chunks(run.samples):
        sound = (np.diff(rows["time_s"], prepend=last_s) >= 0) & np.isfinite(rows["position_m"])
        if not sound.all():
            row = offset + int(sound.argmin()) + 1
            return [*notes, f"{path} is damaged at row {row:,}, so figures from it may be wrong"]
        offset, last_s = offset + len(rows), float(rows["time_s"][-1])
    return notes
