"""The one loop, for every law, driver and clock: wait, read, check, law, limit, write, record.

All that is rare is left to the `supervisor`, which is compiled apart and called by its address.
"""

import math

from controller.kernel.codes import (
    CLOCK_ERROR,
    COIL_ERROR,
    CUT,
    NON_FINITE,
    PARK,
    ROWS_LOST,
)
from controller.kernel.feedback import read_encoder
from controller.kernel.filters import notch
from controller.kernel.marks import check_switches
from controller.kernel.monitor import (
    check_clock,
    check_law,
    check_motion,
    track_heat,
    watch_departure,
)
from controller.kernel.pacing import wait_for_slot
from controller.kernel.records import Loop
from controller.kernel.reference import shape_reference, update_injection
from controller.kernel.rows import COIL_OFF, CONTROLLING, ROW_BYTES, Row
from controller.kernel.steering import limit, steer_v
from controller.kernel.stillness import watch_stillness
from controller.kernel.stopping import cut, stop, trip
from controller.kernel.twin import move_twin, steer_twin
from hal.conversion import code_to_volts, quantise
from hal.native.calls import call_port
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled, entry, rarely
from hal.native.memory import load_acquire, record_at, store_release

_INT32_MAX = 2**31 - 1


@entry(Loop, "i8")
def run_cycles(loop: Loop, most_cycles: int) -> int:
    """Cycle until the stretch ends (return 1) or must pause (0). The state is all in `loop`."""
    store_release(loop, "running", 1)
    for _ in range(most_cycles):
        _cycle(loop)
        store_release(loop, "beats", loop.beats + 1)
        idle = loop.done == loop.sent and not loop.stopping
        if loop.ended or (loop.pause_when_idle and idle):
            break
    store_release(loop, "running", 0)
    return int(loop.ended)


@compiled
def _cycle(loop: Loop) -> None:
    clock = loop.clock
    status = wait_for_slot(clock)
    # A device's clock need not agree with the PC's.
    woke_ns = monotonic_ns() if clock.wait and clock.real_time else clock.now_ns
    if status < 0:
        trip(loop, CLOCK_ERROR, float(status), 0.0, False)
    else:
        loop.time_s = (clock.slot_ns - clock.origin_ns) * 1e-9 if clock.origin_ns >= 0 else 0.0
        read_encoder(loop)
    if load_acquire(loop, "stop") | load_acquire(loop, "abandoned"):
        stop(loop)
    if loop.feedback.samples == 0:  # Nothing can be steered before the first sample.
        rarely()
        if loop.stopping:
            cut(loop, CUT)
        _write(loop, 0.0)
        return

    elapsed_s, held_v = clock.elapsed_ns * 1e-9, loop.output_v
    if loop.cycles:
        loop.missed += clock.skipped
    _write(loop, 0.0 if loop.ended else _decide(loop, elapsed_s))
    io_ns = monotonic_ns() - woke_ns if clock.real_time else 0
    _look_back(loop, held_v, elapsed_s)
    _record(loop, io_ns)


@compiled
def _decide(loop: Loop, elapsed_s: float) -> float:
    """The output for this cycle. With the coil off, the law still runs, to take the same time."""
    feedback, limits = loop.feedback, loop.limits
    if not loop.powered:
        loop.reference.target_m = loop.twin.position_m = feedback.position_m
    elif loop.cycles:
        check_clock(loop, elapsed_s)
        if loop.by_law:
            move_twin(loop, elapsed_s)
        if not loop.direction.known and not loop.question:
            watch_departure(loop)
        if loop.by_law:
            check_motion(loop)
    if not loop.by_law or loop.time_s >= loop.waiting_until_s:
        call_port(loop.supervise, loop)
        if not loop.by_law:
            return loop.wanted_v

    shape_reference(loop.reference, loop.time_s)
    update_injection(loop)
    wanted_v = steer_v(loop, loop.law, feedback.position_m, feedback.velocity_m_s, elapsed_s)
    wanted_v = notch(loop.gains, loop.law, wanted_v) + (
        loop.injection.now_v + loop.law.path.output_v
    )
    if not math.isfinite(wanted_v) and loop.powered:
        trip(loop, NON_FINITE, wanted_v, 0.0, False)
    return limit(loop.law, wanted_v, limits.low_v, limits.high_v, limits.ripple_v)


@compiled
def _write(loop: Loop, output_v: float) -> None:
    quantiser, driving = loop.quantiser, loop.phase != COIL_OFF
    code = quantise(quantiser, loop.polarity * output_v) if driving else quantiser.safe_code
    status = call_port(loop.write, loop.write_context, code, loop.clock.now_ns)
    loop.output_v = loop.polarity * code_to_volts(quantiser, code) if driving else 0.0
    if status < 0:
        trip(loop, COIL_ERROR, float(status), 0.0, False)


@compiled
def _look_back(loop: Loop, held_v: float, elapsed_s: float) -> None:
    """The checks that build up over many cycles. They follow the write, so as not to delay it."""
    track_heat(loop, held_v, elapsed_s)
    if loop.phase == COIL_OFF:
        return
    if loop.by_law:
        steer_twin(loop, elapsed_s)
        check_law(loop, elapsed_s)
        if loop.limits.has_switches:
            check_switches(loop, elapsed_s)
    if loop.mode <= PARK and not loop.question:
        watch_stillness(loop, held_v, elapsed_s)


@compiled
def _record(loop: Loop, io_ns: int) -> None:
    """A full ring loses the row; it never makes the loop wait."""
    loop.cycles += 1
    if loop.rows_given >= loop.rows_room:
        rarely()
        loop.rows_room = load_acquire(loop, "rows_taken") + loop.ring_mask + 1
        if loop.rows_given >= loop.rows_room:
            loop.rows_lost += 1
            if loop.limits.stop_on_lost_rows and not loop.ended:
                trip(loop, ROWS_LOST, float(loop.rows_lost), 0.0, True)
            return
    row = record_at(loop.ring + (loop.rows_given & loop.ring_mask) * ROW_BYTES, Row)
    row.time_s = loop.time_s
    row.reference_m = loop.reference.target_m
    row.position_m = loop.feedback.measured_m
    row.expected_m = loop.twin.position_m
    row.output_v = loop.polarity * loop.output_v
    row.late_ns = min(loop.clock.late_ns, _INT32_MAX)
    row.io_ns = min(io_ns, _INT32_MAX)
    row.injected_v = loop.injection.now_v if loop.phase == CONTROLLING else 0.0
    row.phase = loop.phase
    store_release(loop, "rows_given", loop.rows_given + 1)
