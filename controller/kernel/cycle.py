"""The one loop, for every law, driver and clock.

All that is rare is left to the `supervisor`, which is compiled apart and called by its address.
"""

import math

from controller.kernel.cancelling import cancelling_v, through_dead_band_v
from controller.kernel.checks import check
from controller.kernel.codes import (
    CLOCK_ERROR,
    COIL_ERROR,
    LAW_NON_FINITE,
    ROWS_LOST,
    Verdict,
)
from controller.kernel.feedback import read_encoder
from controller.kernel.feedback_loss import track_stillness
from controller.kernel.filters import clip, notch
from controller.kernel.injection import Number, update_injection
from controller.kernel.monitor import track_host, track_law, track_standing_load, track_switches
from controller.kernel.pacing import wait_for_slot
from controller.kernel.records import Loop
from controller.kernel.reference_model import move_model, steer_model
from controller.kernel.rows import CONTROLLING, ROW_BYTES, Row
from controller.kernel.states import FEEDBACK_LOSS
from controller.kernel.steering import limit, steer_v
from hal.conversion import code_to_volts, quantise
from hal.native.calls import call_port
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled, entry, rarely
from hal.native.memory import load_acquire, record_at, store_release

_INT32_MAX = 2**31 - 1


@entry(Loop, "i8")
def run_cycles(loop: Loop, most_cycles: int) -> int:
    """Cycle until the segment ends, the amplifier is to be switched, or it is time to pause."""
    store_release(loop, "running", 1)
    loop.pauses = _is_idle(loop)
    for _ in range(most_cycles):
        _cycle(loop)
        if loop.leaves | loop.pauses:
            break
    store_release(loop, "running", 0)
    return int(loop.leaves)


@compiled
def _cycle(loop: Loop) -> None:
    """Wait; read and estimate; check; change state; steer; write; keep track; record."""
    clock = loop.clock
    status = wait_for_slot(clock)
    # A device's clock need not agree with the PC's.
    woke_ns = monotonic_ns() if clock.wait and clock.real_time else clock.now_ns
    elapsed_s, held_v = clock.elapsed_ns * 1e-9, loop.output_v
    loop.time_s = (clock.slot_ns - clock.origin_ns) * 1e-9 if clock.origin_ns >= 0 else 0.0
    if loop.by_law:
        move_model(loop, elapsed_s)
    verdict, velocity_m_s = (CLOCK_ERROR, float(status), 0.0), loop.feedback.velocity_m_s
    if status == 0:
        verdict, velocity_m_s = read_encoder(loop)
    if not verdict[0]:
        verdict = check(loop)
    if verdict[0] or _is_supervisor_due(loop):
        _supervise(loop, verdict)
        velocity_m_s = loop.feedback.velocity_m_s
    _write(loop, _steer(loop, velocity_m_s, elapsed_s))
    io_ns = monotonic_ns() - woke_ns if clock.real_time else 0
    if loop.feedback.samples:
        _keep_track(loop, held_v, elapsed_s)
        _record(loop, io_ns)


@compiled
def _is_supervisor_due(loop: Loop) -> bool:
    news = load_acquire(loop, "sent") - loop.heard_sent
    news |= load_acquire(loop, "halts") - loop.heard_halts
    news |= load_acquire(loop, "orders") - loop.orders_taken
    news |= load_acquire(loop, "stop") | load_acquire(loop, "park")
    return bool(news) or loop.time_s >= loop.wake_s


@compiled
def _is_idle(loop: Loop) -> bool:
    """Then a virtual clock stands still."""
    is_busy = loop.halted != loop.halts or loop.machine.ending_until_s < math.inf
    return bool(loop.pause_when_idle) and loop.done == loop.sent and not is_busy


@compiled
def _supervise(loop: Loop, verdict: Verdict) -> None:
    rarely()
    loop.verdict.code, loop.verdict.value, loop.verdict.limit = verdict
    call_port(loop.supervise, loop)
    loop.pauses = _is_idle(loop)


@compiled
def _steer(loop: Loop, velocity_m_s: float, elapsed_s: float) -> float:
    """The output, within the state's envelope. With the coil off the law runs, to take its time."""
    machine, trajectory = loop.machine, loop.trajectory
    if loop.by_law:
        update_injection(loop)
        wanted_v = steer_v(loop, loop.law, loop.feedback.position_m, velocity_m_s, elapsed_s)
        added_v = loop.injection.now_v + trajectory.path_v + trajectory.extra_v
        if loop.gains.cancel.is_on and loop.driving:
            rarely()
            added_v += cancelling_v(loop)
        wanted_v = notch(loop.gains, loop.law, wanted_v) + added_v
        if math.isfinite(wanted_v) or not loop.driving:
            return limit(loop.law, wanted_v, machine.low_v, machine.high_v, loop.limits.ripple_v)
        rarely()
        _supervise(loop, (LAW_NON_FINITE, wanted_v, 0.0))
    return clip(loop.wanted_v, machine.low_v, machine.high_v)


@compiled
def _write(loop: Loop, output_v: float) -> None:
    quantiser, sign, is_on = loop.quantiser, loop.machine.sign, loop.driving and not loop.coasts
    cancels = loop.gains.cancel.is_on and is_on
    if cancels:
        rarely()
        output_v = through_dead_band_v(loop, output_v)
    code = quantise(quantiser, sign * output_v) if is_on else quantiser.safe_code
    status = call_port(loop.write, loop.write_context, code, loop.clock.now_ns)
    loop.given_v = code_to_volts(quantiser, code) if is_on else 0.0
    loop.output_v = sign * loop.given_v
    if cancels:
        rarely()
        loop.output_v -= loop.cancelling.lost_v
    if status < 0:
        rarely()
        _supervise(loop, (COIL_ERROR, float(status), 0.0))


@compiled
def _keep_track(loop: Loop, held_v: float, elapsed_s: float) -> None:
    """What builds up over many cycles, for the next one's checks. It must not delay the write."""
    track_host(loop, held_v, elapsed_s)
    if not loop.driving:
        rarely()
        if not loop.powered:
            loop.model.plant.position_m = loop.trajectory.target_m = loop.feedback.position_m
        return
    if loop.machine.envelope.checks & FEEDBACK_LOSS:
        track_stillness(loop, held_v, elapsed_s)
    if loop.limits.has_switches:
        track_switches(loop, elapsed_s)
    if loop.by_law:
        steer_model(loop, elapsed_s)
        track_law(loop, elapsed_s)
        track_standing_load(loop, elapsed_s)


@compiled
def _record(loop: Loop, io_ns: int) -> None:
    """A full ring loses the row; it never makes the loop wait."""
    if loop.coasts:  # The record ends where the coil went off, unless it must come on again.
        return
    if loop.clock.skipped and loop.cycles:
        rarely()
        loop.missed += loop.clock.skipped
    loop.cycles += 1
    if loop.rows_given >= loop.rows_room:
        rarely()
        loop.rows_room = load_acquire(loop, "rows_taken") + loop.ring_mask + 1
        if loop.rows_given >= loop.rows_room:
            loop.rows_lost += 1
            _record_more(loop, 0)
            if loop.limits.stop_on_lost_rows and not (loop.trip.code or loop.leaves):
                _supervise(loop, (ROWS_LOST, float(loop.rows_lost), 0.0))
            return
    address = loop.ring + (loop.rows_given & loop.ring_mask) * loop.row_bytes
    row = record_at(address, Row)
    row.time_s = loop.time_s
    row.reference_m = loop.trajectory.target_m + loop.shift_m
    row.position_m = loop.feedback.measured_m + loop.shift_m
    row.expected_m = loop.model.plant.position_m + loop.shift_m
    row.output_v = loop.given_v
    row.late_ns = min(loop.clock.late_ns, _INT32_MAX)
    row.io_ns = min(io_ns, _INT32_MAX)
    row.injected_v = loop.injection.now_v if loop.phase == CONTROLLING else 0.0
    row.phase, row.state, row.cancel_v = loop.phase, loop.machine.state, 0.0
    if loop.sensor_count | loop.gains.cancel.is_on:
        rarely()
        _record_more(loop, address)
    store_release(loop, "rows_given", loop.rows_given + 1)


@compiled
def _record_more(loop: Loop, address: int) -> None:
    """The sensors are read even if there is no row for them, since they may guard a limit."""
    if loop.sensor_count:
        call_port(loop.read_sensors, loop)
    for number in range(loop.sensor_count if address else 0):
        record_at(address + ROW_BYTES + 8 * number, Number).value = loop.sensors[number].recorded
    if address and loop.gains.cancel.is_on and loop.driving:
        cancel_v = loop.cancelling.lost_v + loop.cancelling.friction_v * loop.by_law
        record_at(address, Row).cancel_v = cancel_v
