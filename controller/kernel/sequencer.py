"""The loop's side of `program`: it takes instructions from the queue and shapes the reference."""

from controller.kernel.ramp import DWELL_AFTER_RAMP, plan_ramp
from controller.kernel.records import (
    INJECT,
    INSTRUCTION_BYTES,
    MOVE,
    RETUNE,
    TRAVEL,
    WAIT,
    WAIT_QUIET,
    Instruction,
    Loop,
    Reference,
)
from controller.kernel.rows import BRAKING
from controller.kernel.steering import hand_over
from controller.kernel.stopping import begin_braking, trip
from controller.kernel.twin import retune_twin
from hal.native.jit import compiled, rarely
from hal.native.memory import load_acquire, record_at, store_release
from hal.records import Struct

_LOAD_KNOWN_AFTER = 2.0  # response times at rest
_MOST_WAIT_FOR_LOAD = 20.0  # A noisy encoder can keep the coil saturating at rest.
_plan_ramp = compiled(plan_ramp)


class _TableEntry(Struct):
    value: float


@compiled
def start_sequencer(loop: Loop) -> None:
    """Hold wherever the slider is, never an old target."""
    reference, injection = loop.reference, loop.injection
    reference.target_m = reference.shaped_m = reference.from_m = loop.feedback.position_m
    reference.start_s = reference.end_s = loop.time_s
    loop.waiting_until_s = loop.time_s
    injection.length = 0
    injection.scale = injection.offset_v = injection.now_v = 0.0


@compiled
def follow_program(loop: Loop) -> None:
    if loop.time_s >= loop.waiting_until_s:
        _take_instructions(loop)
    _shape_reference(loop.reference, loop.time_s)
    _update_injection(loop)


@compiled
def _take_instructions(loop: Loop) -> None:
    while loop.done < load_acquire(loop, "sent") and loop.phase != BRAKING and not loop.ended:
        address = loop.program + (loop.done & loop.program_mask) * INSTRUCTION_BYTES
        instruction = record_at(address, Instruction)
        if not loop.instruction_begun:
            rarely()
            loop.instruction_begun = True
            instruction.started_s = loop.quiet_since_s = loop.time_s
        if not _execute(loop, instruction):
            break
        rarely()
        loop.instruction_begun = False
        store_release(loop, "done", loop.done + 1)


@compiled
def _execute(loop: Loop, instruction: Instruction) -> bool:
    """Return whether the instruction is finished."""
    half_slot_s = 0.5e-9 * loop.clock.period_ns
    if instruction.kind == WAIT:
        since_s = instruction.started_s
        if instruction.after_ramp:
            ramp_s = loop.reference.end_s - loop.reference.start_s
            since_s = max(since_s, loop.reference.end_s + DWELL_AFTER_RAMP * ramp_s)
        loop.waiting_until_s = since_s + instruction.duration_s - half_slot_s
        return bool(loop.time_s >= loop.waiting_until_s)
    if instruction.kind == WAIT_QUIET:
        if abs(loop.feedback.position_m - loop.reference.target_m) > instruction.tolerance_m:
            loop.quiet_since_s = loop.time_s
        if loop.time_s + half_slot_s >= loop.quiet_since_s + instruction.duration_s:
            return True
        instruction.timed_out = loop.time_s >= instruction.started_s + instruction.timeout_s
        return bool(instruction.timed_out)
    if instruction.kind == MOVE:
        # A ramp starts from rest.
        return bool(loop.time_s >= loop.reference.end_s) and _begin_move(loop, instruction)
    if instruction.kind == RETUNE:
        _retune(loop, instruction)
    elif instruction.kind == INJECT:
        _begin_injection(loop, instruction)
    else:
        loop.completed = True
        begin_braking(loop)
    return True


@compiled
def _begin_move(loop: Loop, instruction: Instruction) -> bool:
    """Return False to be asked again: a ramp must wait until the load is known."""
    reference, limits = loop.reference, loop.limits
    target_m = instruction.value + (reference.target_m if instruction.relative else 0.0)
    # The front has checked this, but the slider may have drifted since.
    nearest_m = min(max(target_m, limits.low_m), limits.high_m)
    if not abs(target_m - nearest_m) <= limits.travel_slack_m:
        trip(loop, TRAVEL, target_m, nearest_m, True)
        return True
    speed_m_s, rise_s, fall_s, ramp_s = _plan_ramp(
        limits, target_m - reference.target_m, loop.monitor.load_v
    )
    forget_rate = 0.5 / (limits.response_s + ramp_s)
    if instruction.raw or not loop.powered:
        ramp_s = 0.0
    if (
        ramp_s
        and loop.monitor.load_watched_s < _LOAD_KNOWN_AFTER * limits.response_s
        and loop.time_s < instruction.started_s + _MOST_WAIT_FOR_LOAD * limits.response_s
    ):
        return False
    loop.twin.forget_rate = forget_rate
    reference.from_m, reference.target_m = reference.target_m, target_m
    reference.speed_m_s, reference.rise_s, reference.fall_s = speed_m_s, rise_s, fall_s
    reference.start_s, reference.end_s = loop.time_s, loop.time_s + ramp_s
    instruction.started_s, instruction.ramp_s = loop.time_s, ramp_s
    instruction.from_m, instruction.to_m = reference.from_m, target_m
    return True


@compiled
def _shape_reference(reference: Reference, time_s: float) -> None:
    left_s = reference.end_s - time_s
    gone_s = time_s - reference.start_s
    if left_s <= 0:
        reference.shaped_m = reference.target_m
    elif left_s < reference.fall_s:
        to_go_m = 0.5 * reference.speed_m_s * left_s * left_s / reference.fall_s
        reference.shaped_m = reference.target_m - to_go_m
    elif gone_s < reference.rise_s:
        gone_m = 0.5 * reference.speed_m_s * gone_s * gone_s / reference.rise_s
        reference.shaped_m = reference.from_m + gone_m
    else:
        gone_m = reference.speed_m_s * (gone_s - 0.5 * reference.rise_s)
        reference.shaped_m = reference.from_m + gone_m


@compiled
def _retune(loop: Loop, instruction: Instruction) -> None:
    twin = loop.twin
    position_m, velocity_m_s = loop.feedback.position_m, loop.feedback.velocity_m_s
    # Matching the outputs at a noisy sample would leave that noise in the integral, as a kick.
    if abs(position_m - twin.position_m) <= loop.limits.still_m:
        position_m, velocity_m_s = twin.position_m, twin.estimate_m_s
    hand_over(loop, instruction.gains, loop.law, position_m, velocity_m_s)
    loop.monitor.load_v -= retune_twin(loop, instruction.gains)
    loop.gains = instruction.gains
    loop.limits = instruction.limits
    loop.feedback.unchanged = 0  # The integral has a new origin.


@compiled
def _begin_injection(loop: Loop, instruction: Instruction) -> None:
    injection = loop.injection
    if instruction.table_length:  # A vibration covers a long path without going anywhere.
        loop.twin.forget_rate = 10 / loop.limits.response_s
    injection.offset_v = instruction.value
    injection.from_scale, injection.to_scale = injection.scale, instruction.table_scale_v
    injection.fade_s = instruction.duration_s
    injection.start_ns = loop.clock.slot_ns
    injection.length, injection.step_ns = instruction.table_length, instruction.table_step_ns


@compiled
def _update_injection(loop: Loop) -> None:
    injection = loop.injection
    injection.now_v = injection.offset_v
    if injection.length == 0:
        injection.scale = 0.0
        return
    faded_s = (loop.clock.slot_ns - injection.start_ns) * 1e-9
    share = faded_s / injection.fade_s if faded_s < injection.fade_s else 1.0
    injection.scale = injection.from_scale + share * (injection.to_scale - injection.from_scale)
    index = (loop.clock.slot_ns - loop.clock.origin_ns) // injection.step_ns % injection.length
    injection.now_v += injection.scale * record_at(injection.table + 8 * index, _TableEntry).value
