"""The air bearing's motion from one event to the next."""

from hal.native.calls import call_port
from hal.native.jit import compiled, rarely
from hal.native.memory import record_at
from sim.contact import is_clamped
from sim.linear import glide, glide_as_mass, speed_after
from sim.state import (
    DELAYED_WRITE_BYTES,
    DEMAND,
    LOAD,
    LONGEST_STRETCH_NS,
    POSITION,
    VELOCITY,
    DelayedWrite,
    RigState,
)


@compiled
def advance_to(rig: RigState, time_ns: int) -> float:
    """Move on to `time_ns`, and return where the encoder's head then is.

    Each delayed write and load step is applied at its own moment.
    """
    if rig.time_ns < time_ns:
        uneventful = time_ns <= rig.next_load_ns and rig.queue_tail == rig.queue_head
        if uneventful and rig.bare_mass:
            before_m, before_m_s = rig.state[POSITION], rig.state[VELOCITY]
            position_m = glide_as_mass(rig, time_ns - rig.time_ns)
            is_free = _confine(rig, before_m, before_m_s, time_ns - rig.time_ns)
            rig.time_ns = time_ns
            if is_free:
                return position_m
        else:
            rarely()
            _advance_by_events(rig, time_ns)
    head_m: float = rig.state[POSITION] + rig.flex_m
    return head_m


@compiled
def _advance_by_events(rig: RigState, time_ns: int) -> None:
    while rig.time_ns < time_ns:
        if rig.next_load_ns <= rig.time_ns:
            rarely()
            rig.state[LOAD] += rig.load_step_n[rig.next_load_step]
            rig.next_load_step += 1
            rig.next_load_ns = rig.load_step_ns[rig.next_load_step]
            continue
        until_ns = min(time_ns, rig.next_load_ns, rig.time_ns + LONGEST_STRETCH_NS)
        if rig.queue_tail != rig.queue_head:
            write = _queued(rig, rig.queue_tail)
            if write.due_ns <= rig.time_ns:
                rig.state[DEMAND] = write.force_n
                rig.queue_tail += 1
                continue
            until_ns = min(until_ns, write.due_ns)
        if rig.move_in_substeps:
            rarely()
            call_port(rig.move_in_substeps, rig, until_ns)
        else:
            before_m, before_m_s = rig.state[POSITION], rig.state[VELOCITY]
            glide(rig, until_ns - rig.time_ns)
            _confine(rig, before_m, before_m_s, until_ns - rig.time_ns)
            rig.time_ns = until_ns


@compiled
def demand_force(rig: RigState, force_n: float) -> None:
    """Ask the amplifier for a force, which it starts to deliver after the transport delay."""
    if rig.delay_ns == 0:
        rig.state[DEMAND] = force_n
        return
    if rig.queue_head - rig.queue_tail > rig.queue_mask:
        # Written faster than the loop's rate: the newest value replaces the one before it.
        _queued(rig, rig.queue_head - 1).force_n = force_n
        return
    write = _queued(rig, rig.queue_head)
    write.due_ns = rig.time_ns + rig.delay_ns
    write.force_n = force_n
    rig.queue_head += 1


@compiled
def _queued(rig: RigState, index: int) -> DelayedWrite:
    return record_at(rig.queue + (index & rig.queue_mask) * DELAYED_WRITE_BYTES, DelayedWrite)


@compiled
def _confine(rig: RigState, before_m: float, before_m_s: float, interval_ns: int) -> bool:
    """After a glide without substeps: a stop that was passed ends it dead. True if none was."""
    state, is_free = rig.state, False
    if is_clamped(rig):
        rarely()
        state[POSITION], state[VELOCITY] = before_m, 0.0
    elif rig.low_stop_m <= state[POSITION] <= rig.high_stop_m:
        is_free = True
    else:
        rarely()
        stop_m = min(max(state[POSITION], rig.low_stop_m), rig.high_stop_m)
        impact_m_s = speed_after(stop_m - before_m, before_m_s, state[VELOCITY], interval_ns)
        rig.impact_m_s = max(rig.impact_m_s, impact_m_s)
        state[POSITION], state[VELOCITY] = stop_m, 0.0
    rig.lowest_m = min(rig.lowest_m, state[POSITION])
    rig.highest_m = max(rig.highest_m, state[POSITION])
    return is_free
