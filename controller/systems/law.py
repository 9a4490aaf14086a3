"""What a control law is, and how one is found: through the entry-point group `settle.laws`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from importlib.metadata import entry_points
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from controller.support.errors import InputError
from controller.systems.linear import Linear, Plant
from hal.errors import suggest
from hal.records import Struct, layout

# Of eight bytes each.
MOST_PARAMETER_WORDS = 256  # the gains and the tables
MOST_STATE_WORDS = 64


class UnreachableError(Exception):
    """No gains of this law meet the spec on this loop."""

    def __init__(self, reason: str = "no gains meet the spec") -> None:
        super().__init__(reason)


class Poles(NamedTuple):
    """Where a design wants the closed loop's poles: all at −`rad_s`, or two of them as a pair."""

    order: int
    rad_s: float
    damping: float = 1.0
    settling_time_s: float = 0.1  # as asked, while an exact design moves the poles

    @property
    def polynomial(self) -> list[float]:
        """Highest power first, which has the coefficient 1."""
        if self.order == 1:
            return [1.0, self.rad_s]
        polynomial = np.array([1.0, 2 * self.damping * self.rad_s, self.rad_s**2])
        for _ in range(self.order - 2):
            # Moving the real poles out as the damping falls keeps the pair dominant.
            polynomial = np.convolve(polynomial, [1.0, self.rad_s / self.damping])
        return [float(coefficient) for coefficient in polynomial]


class Signals(Struct):
    """What a law is told in each cycle."""

    reference_m: float
    position_m: float
    velocity_m_s: float
    # Since the last step. It is 0 when the state must stand still: when the loop only wants to know
    # what the law would ask for, and in saturation if the law `winds_up`.
    elapsed_s: float
    withheld_v: float  # how much of the last demand the output limit took off


@dataclass(frozen=True)
class Law(ABC):
    """A subclass is a frozen dataclass, whose fields are the gains: floats, in SI units.

    `step` and `take_over` are compiled by numba. There `self` has the gains and `tables` alone.
    """

    title: ClassVar[str]
    order: ClassVar[int]  # of the closed loop, for the settling-time formulae
    units: ClassVar[Mapping[str, str]] = {}  # of the gains, for display
    State: ClassVar[type[Struct]]
    # A gain that the settling time leaves open. One that the user states is kept in a redesign.
    free_gain: ClassVar[str | None] = None
    winds_up: ClassVar[bool] = True  # or else it sees to that itself, from `withheld_v`
    takes_notch: ClassVar[bool] = True
    most_sensitivity_db: ClassVar[float | None] = None  # a design with a higher peak is refused
    Tables: ClassVar[type[Struct] | None] = None  # what `tabulate` returns

    @classmethod
    def order_on(cls, plant: Plant) -> int:
        return cls.order

    @classmethod
    @abstractmethod
    def place(cls, poles: Poles, plant: Plant, free: float | None) -> Self:
        """The gains that give the loop around this plant these poles. Raises UnreachableError."""

    @classmethod
    def free_choices(
        cls, pole_rad_s: float, damping: float, plant_gain: float, lag_s: float
    ) -> list[float]:
        """Values of the free gain for an exact design to try, the best first."""
        return []

    @abstractmethod
    def linear(self, plant: Plant) -> Linear: ...

    def tabulate(self, plant: Plant) -> Struct | None:
        """What follows from the gains and the plant: `self.tables` in the compiled functions."""
        return None

    @abstractmethod
    def step(self, state: Any, now: Signals) -> float:
        """Move the state on by `now.elapsed_s`, and return the volts that are wanted."""

    @abstractmethod
    def take_over(self, state: Any, now: Signals, output_v: float) -> None:
        """Set all of the state so that the law asks for `output_v` here: there must be no bump."""

    @classmethod
    def gain_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in fields(cls))

    @classmethod
    def layout(cls) -> np.dtype[np.void]:
        tables = {"tables": cls.Tables.dtype} if cls.Tables else {}
        return layout(**dict.fromkeys(cls.gain_names(), "f8"), **tables)

    def record(self, plant: Plant) -> Any:
        """`self`, as the compiled functions see it."""
        record = np.zeros(1, self.layout())[0]
        for name in self.gain_names():
            record[name] = getattr(self, name)
        if self.Tables:
            record["tables"] = self.tabulate(plant)
        return record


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
        fits = law.layout().itemsize <= 8 * MOST_PARAMETER_WORDS
        fits &= law.State.dtype.itemsize <= 8 * MOST_STATE_WORDS
    except Exception as error:  # Someone else's module can raise anything.
        raise InputError(
            f"the law {name!r} does not load: {error}", "mend or reinstall its package"
        ) from error
    if not fits:
        raise InputError(
            f"the law {name!r} is too large",
            f"keep to {MOST_PARAMETER_WORDS} numbers in its gains and tables, "
            f"and {MOST_STATE_WORDS} in its state",
        )
    return law


def law_title(name: str) -> str:
    """A stored run may name a law that is not installed here."""
    try:
        return law_class(name).title
    except InputError:
        return name
