"""Settling time over time constant, Ts/Tc, for n coincident poles (Dodds, 2008)."""

from controller.support.arguments import quantity
from controller.support.errors import InputError

MAX_ORDER = 1_000_000


def formula_ratio(order: int, criterion_percent: float) -> float:
    """Ts/Tc by the paper's straight lines (2.6) and (2.7), for the 5 % and 2 % criteria."""
    poles, criterion_percent = _checked(order, criterion_percent)
    if criterion_percent == 5:
        return 1.5 * (1 + poles)
    if criterion_percent == 2:
        return 1.6 * (1.5 + poles)
    raise InputError(f"there is no formula for {criterion_percent:g} %", "use 2 or 5")


def exact_ratio(order: int, criterion_percent: float) -> float:
    """The true Ts/Tc for any band. The error of the step response is Q(n, t/Tc), so invert Q."""
    from scipy.special import gammainccinv

    poles, criterion_percent = _checked(order, criterion_percent)
    return float(gammainccinv(poles, criterion_percent / 100))


def _checked(order: float, criterion_percent: float) -> tuple[float, float]:
    number = quantity("order", order, "number")
    percent = quantity("criterion", criterion_percent, "percentage")
    if not 1 <= number <= MAX_ORDER:
        raise InputError(f"order {number:.9g} is out of range", f"use 1 to {MAX_ORDER}")
    if not 1e-12 <= percent < 100:
        raise InputError(
            f"criterion {percent:g} is out of range", "use a percentage between 0 and 100"
        )
    return number, percent
