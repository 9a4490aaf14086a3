"""What a control law is, and how one is found: through the entry-point group `settle.laws`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from importlib.metadata import entry_points
from typing import Any, ClassVar, NamedTuple, Self

from controller.errors import InputError
from hal.errors import suggest
from hal.records import Struct

MOST_GAINS = 16
MOST_STATE_WORDS = 32  # of eight bytes


class Linear(NamedTuple):
    """u = ki·∫(r − y)dt + kr·r − kp·y − kd·ẏ: what a law comes to for small errors.

    The margins, the predicted response and the limits of the trips are worked out from this.
    """

    kp: float
    ki: float
    kd: float
    kr: float = 0.0


class Signals(Struct):
    """What a law is told in each cycle."""

    reference_m: float
    position_m: float
    velocity_m_s: float
    # Since the last step. It is 0 when the state must stand still: while the coil saturates, and
    # when the loop only wants to know what the law would ask for.
    elapsed_s: float


@dataclass(frozen=True)
class Law(ABC):
    """A subclass is a frozen dataclass, whose fields are the gains: floats, in SI units.

    `step` and `take_over` are compiled by numba. There `self` has the gains and nothing else.
    """

    title: ClassVar[str]
    order: ClassVar[int]  # of the closed loop, for the settling-time formulae
    units: ClassVar[Mapping[str, str]] = {}  # of the gains, for display
    State: ClassVar[type[Struct]]
    # A gain that the settling time leaves open. One that the user states is kept in a redesign.
    free_gain: ClassVar[str | None] = None

    @classmethod
    @abstractmethod
    def place(cls, polynomial: Sequence[float], plant_gain: float, free: float | None) -> Self:
        """The gains that give ÿ = plant_gain·u this characteristic polynomial, 1 first."""

    @classmethod
    def free_choices(
        cls, pole_rad_s: float, damping: float, plant_gain: float, lag_s: float
    ) -> list[float]:
        """Values of the free gain for an exact design to try, the best first."""
        return []

    @property
    @abstractmethod
    def linear(self) -> Linear: ...

    @abstractmethod
    def step(self, state: Any, now: Signals) -> float:
        """Move the state on by `now.elapsed_s`, and return the volts that are wanted."""

    @abstractmethod
    def take_over(self, state: Any, now: Signals, output_v: float) -> None:
        """Set all of the state so that the law asks for `output_v` here: there must be no bump."""

    @classmethod
    def gain_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in fields(cls))


@cache
def law_names() -> tuple[str, ...]:
    return tuple(sorted(entry_points(group="settle.laws").names))


@cache
def law_class(name: str) -> type[Law]:
    if not law_names():
        raise InputError("no laws are registered", "install settle with pip, then run it")
    if name not in law_names():
        raise InputError(f"there is no law {name!r}", suggest(name, law_names()))
    try:
        law: type[Law] = entry_points(group="settle.laws")[name].load()
        fits = len(law.gain_names()) <= MOST_GAINS
        fits &= law.State.dtype.itemsize <= 8 * MOST_STATE_WORDS
    except Exception as error:  # Someone else's module can raise anything.
        raise InputError(
            f"the law {name!r} does not load: {error}", "mend or reinstall its package"
        ) from error
    if not fits:
        raise InputError(
            f"the law {name!r} is too large",
            f"keep to {MOST_GAINS} gains and {MOST_STATE_WORDS} numbers of state",
        )
    return law


def law_title(name: str) -> str:
    """A stored run may name a law that is not installed here."""
    try:
        return law_class(name).title
    except InputError:
        return name
