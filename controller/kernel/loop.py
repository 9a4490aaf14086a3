"""The one loop, for every law, driver and clock: wait, read, check, law, limit, write, record."""

import math

from controller.kernel.feedback import read_encoder
from controller.kernel.filters import notch
from controller.kernel.monitor import (
    check_answer,
    check_blind_push,
    check_effort,
    check_misses,
    check_motion,
    check_stall,
    start_monitor,
    track_output,
)
from controller.kernel.pacing import wait_for_slot
from controller.kernel.records import (
    CLOCK_ERROR,
    COIL_ERROR,
    NON_FINITE,
    ROWS_LOST,
    Loop,
)
from controller.kernel.rows import BRAKING, COIL_OFF, CONTROLLING, ROW_BYTES, Row
from controller.kernel.sequencer import follow_program, start_sequencer
from controller.kernel.steering import limit, start_law, steer_v
from controller.kernel.stopping import begin_braking, braking_output_v, cut, trip
from controller.kernel.twin import move_twin, start_twin, steer_twin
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
        idle = loop.done == loop.sent and loop.phase != BRAKING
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
    stop_asked = load_acquire(loop, "stop") | load_acquire(loop, "abandoned")
    if loop.feedback.samples == 0:  # Nothing can be steered before the first sample.
        rarely()
        if stop_asked:
            cut(loop)
        _write(loop, 0.0)
        return

    elapsed_s = clock.elapsed_ns * 1e-9
    if loop.cycles == 0 and not loop.ended:
        _start(loop)
    else:
        loop.missed += clock.skipped
    if stop_asked and not loop.ended:
        begin_braking(loop)
    held_v = loop.output_v
    _write(loop, 0.0 if loop.ended else _decide(loop, elapsed_s))
    io_ns = monotonic_ns() - woke_ns if clock.real_time else 0
    _look_back(loop, held_v, elapsed_s)
    _record(loop, io_ns)


@compiled
def _look_back(loop: Loop, held_v: float, elapsed_s: float) -> None:
    """The checks that build up over many cycles. They follow the write, so as not to delay it."""
    track_output(loop, held_v, elapsed_s)
    if loop.phase == CONTROLLING:
        check_misses(loop, elapsed_s)
        check_effort(loop, held_v, elapsed_s)
        steer_twin(loop, elapsed_s)
        check_answer(loop, elapsed_s)
        check_blind_push(loop, elapsed_s)
        if loop.ended:
            _write(loop, 0.0)


@compiled
def _start(loop: Loop) -> None:
    rarely()
    if loop.clock.origin_ns < 0:
        loop.clock.origin_ns = loop.clock.slot_ns
    if loop.powered:
        loop.phase = CONTROLLING
    start_sequencer(loop)
    start_law(loop, loop.law, loop.feedback.position_m, 0.0)
    start_twin(loop)
    start_monitor(loop)


@compiled
def _decide(loop: Loop, elapsed_s: float) -> float:
    """The output for this cycle. With the coil off, the law still runs, to take the same time."""
    feedback, gains, law = loop.feedback, loop.gains, loop.law
    if loop.phase == CONTROLLING:
        move_twin(loop, elapsed_s)
        check_stall(loop)
        check_motion(loop)
    elif not loop.powered:
        loop.reference.target_m = loop.twin.position_m = feedback.position_m
    follow_program(loop)
    if loop.ended:
        return 0.0
    if loop.phase == BRAKING:
        return braking_output_v(loop)

    wanted_v = steer_v(loop, law, feedback.position_m, feedback.velocity_m_s, elapsed_s)
    wanted_v = notch(gains, law, wanted_v) + loop.injection.now_v
    if not math.isfinite(wanted_v) and loop.powered:
        trip(loop, NON_FINITE, wanted_v, 0.0, False)
    return limit(law, wanted_v, loop.limits.low_v, loop.limits.high_v, loop.limits.ripple_v)


@compiled
def _write(loop: Loop, output_v: float) -> None:
    driving = loop.phase != COIL_OFF
    code = quantise(loop.quantiser, output_v) if driving else loop.quantiser.safe_code
    status = call_port(loop.write, loop.write_context, code, loop.clock.now_ns)
    loop.output_v = code_to_volts(loop.quantiser, code) if driving else 0.0
    if status < 0:
        trip(loop, COIL_ERROR, float(status), 0.0, False)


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
    row.output_v = loop.output_v
    row.late_ns = min(loop.clock.late_ns, _INT32_MAX)
    row.io_ns = min(io_ns, _INT32_MAX)
    row.injected_v = loop.injection.now_v if loop.phase == CONTROLLING else 0.0
    row.phase = loop.phase
    store_release(loop, "rows_given", loop.rows_given + 1)
