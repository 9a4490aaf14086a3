"""The last gains that held, to go back to when new ones trip."""

from dataclasses import dataclass

from controller.config.load import Source
from controller.design.designer import Design

_RESPONSE_TIMES_TO_HOLD = 3


@dataclass
class Fallback:
    """Gains have held once a move has settled under them, or they ran a while with no trip."""

    source: Source | None = None
    design: Design | None = None
    proven: bool = False  # A move has settled under the gains that run.
    _from_s: float = 0.0
    _trip: object = None

    def retire(self, source: Source, design: Design, controlled_s: float, trip: object) -> None:
        """These gains make way. `controlled_s` is all the time in control, `trip` the newest."""
        long_enough = controlled_s - self._from_s > _RESPONSE_TIMES_TO_HOLD * design.response_time_s
        if self.proven or (long_enough and trip is self._trip):
            self.source, self.design = source, design
        self.proven, self._from_s, self._trip = False, controlled_s, trip
