"""A level trigger: as it is typed, and as it looks for its crossing."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from controller.metrics.response import Floats
from controller.scope.channels import Channel
from controller.scope.requests import Request
from controller.scope.typed import FIELDS, DecimalMark
from controller.support.errors import InputError

Edge: TypeAlias = Literal["rising", "falling", "either"]


@dataclass(frozen=True)
class Trigger:
    """`level` is in SI units. `before` is the share of the window that precedes the crossing."""

    channel: Channel = "error_m"
    edge: Edge = "rising"
    level: float = 1e-6
    before: float = 0.25

    def summary(self) -> dict[str, Any]:
        return asdict(self) | {"bare_level": self.level / FIELDS[self.channel].read("1", ".")}

    def first_crossing(self, values: Floats) -> int | None:
        """The first sample at or past the level, of one that came from the other side."""
        earlier, later = values[:-1], values[1:]
        rises = (earlier < self.level) & (later >= self.level) & (self.edge != "falling")
        falls = (earlier > self.level) & (later <= self.level) & (self.edge != "rising")
        crossings = np.flatnonzero(rises | falls)
        return int(crossings[0]) + 1 if len(crossings) else None


class Arming(Request):
    channel: Channel
    edge: Edge = "rising"
    level: str
    before: str = "25"
    decimal_mark: DecimalMark = "."

    def trigger(self) -> Trigger:
        level = FIELDS[self.channel].read(self.level, self.decimal_mark)
        percent = FIELDS["before"].read(self.before, self.decimal_mark)
        if not 0 <= percent <= 100:
            raise InputError(f"{percent:g} % cannot precede the trigger", "type from 0 to 100")
        return Trigger(self.channel, self.edge, level, percent / 100)
