"""The position and the switches, read with the coil off."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.config.model import Config
from controller.kernel.rows import Rows
from controller.runtime import program
from controller.runtime.recording import raise_if_failed, recording
from controller.runtime.session import Progress, Session
from hal.common.inputs import INPUTS
from hal.driver import INDEX
from hal.units import format_quantity

_LOOK_S = 0.25


@dataclass(frozen=True)
class Look:
    """`marks` has each that is fitted: whether a switch is pressed, or the index was passed."""

    position_m: float
    noise_m: float  # rms about a steady motion
    marks: dict[str, bool]

    def __str__(self) -> str:
        position, noise = (
            format_quantity(self.position_m, "m", 8),
            format_quantity(round(self.noise_m, 12), "m", 2),
        )
        parts = [f"{position}, varying by {noise} rms"]
        for name, is_set in self.marks.items():
            if INPUTS[name] == INDEX:
                parts.append(f"index {'passed' if is_set else 'not passed'}")
            else:
                parts.append(f"{name} switch {'PRESSED' if is_set else 'free'}")
        return "; ".join(parts)


class Eye:
    """A sink for rows, which keeps those since the last look."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._chunks: list[Rows] = []

    def add(self, rows: Rows) -> None:
        self._chunks.append(rows.copy())

    def look(self) -> Look:
        session, noise_m = self._session, 0.0
        chunks, self._chunks = self._chunks, []
        if sum(map(len, chunks)) > 2:
            rows = np.concatenate(chunks)
            time_s, moved_m = (rows[name] - rows[name][0] for name in ("time_s", "position_m"))
            noise_m = float(np.std(moved_m - np.polyval(np.polyfit(time_s, moved_m, 1), time_s)))
        now = session.now.inputs
        marks = {name: bool(now & bit) for name, bit in INPUTS.items() if bit & session.rig.marks}
        return Look(session.now.position_m, noise_m, marks)


def watch(
    config: Config, show: Callable[[Look], None], duration_s: float, progress: Progress | None
) -> Look:
    """Show a look four times a second, and return the last. A signal or a fault raises."""
    with Session(config, "realtime", progress) as session:
        eye = Eye(session)
        with recording(
            session, "doctor", save=False, sinks=[eye], powered=False, keep_samples=False
        ) as run:
            for _ in range(max(round(duration_s / _LOOK_S), 1)):
                session.perform([program.wait(_LOOK_S)])
                show(last := eye.look())
            session.perform([program.verify(switch_off=True)])
    raise_if_failed(run)
    return last
