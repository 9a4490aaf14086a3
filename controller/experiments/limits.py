"""The limits that campaigns, load steps and sweeps take as arguments."""

from controller.metrics.spread import StepLimits
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError


def limit(name: str, value: Quantity | None, kind: str) -> float | None:
    if value is None:
        return None
    number = quantity(name, value, kind)
    if number < 0:
        raise InputError(f"{name} = {value!r} is negative", "give the largest value that passes")
    return number


def step_limits(max_settling_time: Quantity | None, max_overshoot: Quantity | None) -> StepLimits:
    return StepLimits(
        limit("max_settling_time", max_settling_time, "time"),
        limit("max_overshoot", max_overshoot, "percentage"),
    )
