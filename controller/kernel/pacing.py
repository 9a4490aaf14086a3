"""Waiting for the next slot: on the PC's clock, a device's, or the virtual one."""

from controller.kernel.filters import MOST_CATCHING_UP
from controller.kernel.records import Clock
from hal.native.calls import call_port
from hal.native.clock import monotonic_ns, sleep_until
from hal.native.jit import compiled, rarely


@compiled
def slots_passed(clock: Clock) -> int:
    """Since the last cycle, as far as a sampled model makes them up at once."""
    return min(1 + clock.skipped, MOST_CATCHING_UP)


@compiled
def wait_for_slot(clock: Clock) -> int:
    """Return 0, or a pacer's negative status. Lost slots are skipped, never made up."""
    period_ns = clock.period_ns
    deadline_ns = clock.slot_ns + period_ns
    if not (clock.wait | clock.real_time):  # A virtual clock that nothing paces is never late.
        clock.slot_ns = clock.now_ns = deadline_ns
        clock.elapsed_ns = period_ns
        return 0
    if not clock.anchored and clock.real_time:
        rarely()
        deadline_ns += period_ns * max((monotonic_ns() - clock.slot_ns) // period_ns, 0)

    if clock.wait:
        now_ns: int = call_port(clock.wait, clock.wait_context, deadline_ns)
        if now_ns < 0:
            return int(now_ns)
    else:
        if clock.spin_ns:
            sleep_until(deadline_ns - clock.spin_ns)
        now_ns = monotonic_ns()
        while now_ns < deadline_ns:
            now_ns = monotonic_ns()

    clock.late_ns = max(now_ns - deadline_ns, 0)
    clock.skipped, clock.slot_ns = 0, deadline_ns
    if clock.late_ns >= period_ns:
        rarely()
        clock.skipped = clock.late_ns // period_ns
        clock.slot_ns += clock.skipped * period_ns
    clock.elapsed_ns = now_ns - clock.now_ns if clock.anchored else period_ns
    clock.now_ns = now_ns
    clock.anchored = True
    return 0
