"""The filter that `step`, `move` and `campaign` are asked to judge by."""

from controller.runtime.session import Session
from controller.support.arguments import Quantity, filter_time_s, plain
from controller.support.errors import InputError
from hal.units import format_quantity

# An average over T delays a tail of time constant τ by T² / 24τ. At this share of a triple pole's
# settling time, that is 1 % of it.
_LONGEST_SHARE = 0.2


def checked_filter_s(given: Quantity | None, session: Session, ramp_s: float) -> float | None:
    """Refuse, before the rig's time is spent, one that does nothing or blurs the response."""
    if given is None or not (filter_s := filter_time_s(given)):
        return None
    expected_s = ramp_s + session.design.response_time_s
    least_s, most_s = 2 / session.config.loop.rate, _LONGEST_SHARE * expected_s
    if not least_s <= filter_s * (1 + 1e-9) or filter_s > most_s:
        raise InputError(
            f"filter = {plain(given)!r} does not suit a response of about "
            f"{format_quantity(expected_s, 's', 3)}",
            f"use from two cycles, {format_quantity(least_s, 's', 3)}, to "
            f"{format_quantity(most_s, 's', 3)}; a bare number is in seconds",
        )
    return filter_s
