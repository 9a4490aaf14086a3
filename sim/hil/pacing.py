"""How often a free-running plant in shared memory brings its sample up to date."""

from hal.native.clock import monotonic_ns, sleep_until
from hal.native.jit import compiled

IDLE_NS = 200_000
_SAMPLES_PER_PERIOD = 8
_AWAKE_PERIODS = 200
_LONGEST_SPIN_NS = 50_000


@compiled
def await_next_sample(period_ns: int, woke_ns: int, heard_ns: int) -> None:
    """It spins only for a fast loop that it has heard from lately."""
    interval_ns = period_ns // _SAMPLES_PER_PERIOD
    if interval_ns > _LONGEST_SPIN_NS or woke_ns - heard_ns > _AWAKE_PERIODS * period_ns:
        sleep_until(woke_ns + min(max(interval_ns, _LONGEST_SPIN_NS), IDLE_NS))
    else:
        while monotonic_ns() < woke_ns + interval_ns:
            pass
