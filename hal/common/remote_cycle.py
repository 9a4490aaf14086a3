"""The compiled part of `hal.common.remote`."""

from hal.common.remote import AGES_KEPT, COIL_FAILED, COIL_FAULT, WATCHDOG, WATCHDOG_FIRED, Ages
from hal.native.clock import monotonic_ns, sleep_until
from hal.native.jit import compiled

_SPIN_NS = 20_000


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


@compiled
def pause_if_long(waiting_since_ns: int) -> None:
    """Spin at first; but the other side may need this very core."""
    now_ns = monotonic_ns()
    if now_ns - waiting_since_ns > _SPIN_NS:
        sleep_until(now_ns + min(now_ns - waiting_since_ns, 10_000_000) // 16)
