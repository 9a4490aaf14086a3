"""The compiled part of `hal.common.remote`."""

from hal.common.remote import AGES_KEPT, COIL_FAILED, COIL_FAULT, WATCHDOG, WATCHDOG_FIRED, Ages
from hal.native.jit import compiled


@compiled
def note_age(ages: Ages, age_ns: int) -> None:
    ages.ring_ns[ages.count % AGES_KEPT] = age_ns
    ages.count += 1


@compiled
def coil_status(flags: int) -> int:
    """What `write` returns for a device's flags: a fault, or 0."""
    if flags & WATCHDOG:
        return WATCHDOG_FIRED
    return COIL_FAILED if flags & COIL_FAULT else 0
