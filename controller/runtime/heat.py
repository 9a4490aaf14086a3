"""A real coil's heat, kept on disk from one command to the next. It cools meanwhile."""

import hashlib
import json
import math
import os
import time
from contextlib import suppress
from pathlib import Path

from controller.config.model import Config
from hal.driver import Coil


class HeatMemory:
    """It stores the mean square of the current, which stays true when the limits are changed."""

    def __init__(self, config: Config, coil: Coil) -> None:
        self._limits = config.limits
        device = sorted(coil.claims()) or config.coil.model_dump(mode="json", exclude={"invert"})
        name = hashlib.sha256(json.dumps([config.coil.driver, device]).encode()).hexdigest()[:16]
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
        self._path = Path(home, "settle", f"heat-{name}.json")

    def recall(self) -> float:
        """1 at the limit. A coil of which nothing is known is cold."""
        try:
            stored = json.loads(self._path.read_text())
            cooled = math.exp(min(stored["time_s"] - time.time(), 0) / self._limits.thermal_time)
            heat = float(stored["mean_square_a2"]) * cooled / self._limits.continuous_current**2
        except (OSError, ValueError, LookupError, TypeError):
            return 0.0
        return heat if 0 < heat < math.inf else 0.0

    def keep(self, heat: float) -> None:
        stored = {
            "mean_square_a2": heat * self._limits.continuous_current**2,
            "time_s": time.time(),
        }
        with suppress(OSError):  # A full disk must not stand between the coil and its disabling.
            self._path.parent.mkdir(parents=True, exist_ok=True)
            (draft := self._path.with_suffix(".new")).write_text(json.dumps(stored))
            draft.replace(self._path)
