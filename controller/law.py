"""What a control law is, and how one is found: through the entry-point group `settle.laws`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import cache
from importlib.metadata import entry_points
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from controller.errors import InputError
from hal.errors import suggest
from hal.records import Struct

MOST_GAINS = 16
MOST_STATE_WORDS = 32  # of eight bytes


class Mode(NamedTuple):
    """Adds `gain·b / (s² + 2·damping·ω·s + ω²)` to the plant."""

    frequency_hz: float
    damping: float
    gain: float

    @property
    def rad_s(self) -> float:
        return math.tau * self.frequency_hz


@dataclass(frozen=True)
class Plant:
    """What a design believes: `b / (s² + drag·s + spring)` and the modes, behind a delay."""

    period_s: float
    plant_gain: float  # b, in m/(s²·V)
    delay_s: float = 0.0  # beyond the half period of the zero-order hold
    _: KW_ONLY
    spring_per_s2: float = 0.0  # stiffness over mass
    drag_per_s: float = 0.0  # viscous friction over mass
    modes: tuple[Mode, ...] = ()


class Poles(NamedTuple):
    """Where a design wants the closed loop's poles: all at −`rad_s`, or two of them as a pair."""

    order: int
    rad_s: float
    damping: float = 1.0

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
    def place(cls, poles: Poles, plant: Plant, free: float | None) -> Self:
        """The gains that give the loop around this plant these poles."""

    @classmethod
    def free_choices(
        cls, pole_rad_s: float, damping: float, plant_gain: float, lag_s: float
    ) -> list[float]:
        """Values of the free gain for an exact design to try, the best first."""
        return []

    @abstractmethod
    def linear(self, plant: Plant) -> Linear: ...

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
