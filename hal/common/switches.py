"""The `switches` key of an encoder on a card."""

from typing import Generic, Self, TypeVar

from pydantic import model_validator

from hal.common.inputs import SWITCHES
from hal.settings import Settings


class Switch(Settings):
    """A driver adds the key that names the line."""

    active_low: bool = False


_Switch = TypeVar("_Switch", bound=Switch)


class Switches(Settings, Generic[_Switch]):
    negative: _Switch | None = None
    positive: _Switch | None = None
    home: _Switch | None = None

    @property
    def fitted(self) -> dict[str, _Switch]:
        return {name: switch for name in SWITCHES if (switch := getattr(self, name))}

    @model_validator(mode="after")
    def _tells_the_ends_apart(self) -> Self:
        if not self.fitted:
            raise ValueError("names no switch; add `negative`, `positive` or `home`, or remove it")
        if self.negative and self.positive:
            lines = (
                end.model_dump(exclude={"active_low"}) for end in (self.negative, self.positive)
            )
            if len({str(line).lower() for line in lines}) == 1:
                raise ValueError("has both limits on one line; give each end a line of its own")
        return self
