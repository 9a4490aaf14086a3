"""The loop's side of `runtime.program`: it carries out the instructions in the queue."""

from controller.kernel.codes import (
    ALIVE,
    CATCH,
    CHECK,
    CREEP,
    END,
    ENGAGE,
    FOLLOW,
    GUIDE,
    INJECT,
    MARKED,
    MOVE,
    PROFILE,
    PROVE,
    RENAME,
    REST,
    RETUNE,
    TRAVEL,
    WAIT,
    WAIT_QUIET,
    WATCH,
    WHICH_WAY,
)
from controller.kernel.ramp import DWELL_AFTER_RAMP, plan_ramp
from controller.kernel.records import INSTRUCTION_BYTES, Instruction, Loop
from controller.kernel.rows import CATCHING
from controller.kernel.steering import hand_over
from controller.kernel.stillness import note_movement
from controller.kernel.stopping import stop, trip
from controller.kernel.supervisor.guard import (
    begin_creeping,
    begin_guarding,
    creep_on,
    is_at_rest,
    longest_stop_s,
    restart_mean,
    tune_guard,
)
from controller.kernel.supervisor.profile import begin_profile, play_profile
from controller.kernel.swings import is_building_up
from controller.kernel.twin import retune_twin
from hal.native.jit import compiled
from hal.native.memory import load_acquire, record_at, store_release

_plan_ramp = compiled(plan_ramp)


@compiled
def take_instructions(loop: Loop, elapsed_s: float) -> None:
    while loop.done < load_acquire(loop, "sent") and _is_free(loop):
        address = loop.program + (loop.done & loop.program_mask) * INSTRUCTION_BYTES
        instruction, begins = record_at(address, Instruction), not loop.instruction_begun
        if begins:
            loop.instruction_begun = True
            instruction.started_s = loop.quiet_since_s = loop.time_s
        if not _execute(loop, instruction, begins, elapsed_s):
            break
        loop.instruction_begun = False
        store_release(loop, "done", loop.done + 1)


@compiled
def _is_free(loop: Loop) -> bool:
    return loop.mode in (WATCH, FOLLOW, GUIDE) and not (loop.question or loop.stopping)


@compiled
def _execute(loop: Loop, instruction: Instruction, begins: bool, elapsed_s: float) -> bool:
    """Return whether the instruction is finished."""
    kind = instruction.kind
    if kind == WAIT:
        return _wait(loop, instruction)
    if kind == WAIT_QUIET:
        return _wait_until_quiet(loop, instruction)
    if kind == MOVE:  # A ramp starts from rest.
        return loop.time_s >= loop.reference.end_s and _begin_move(loop, instruction)
    if kind == PROFILE:
        return _profile(loop, instruction, elapsed_s)
    if kind == CHECK:
        instruction.found_v, instruction.delay_s = loop.direction.answered_v, loop.direction.delay_s
        if not loop.direction.checked:
            _check_first(loop)
        return bool(loop.direction.checked)
    if kind == CREEP:
        return _creep(loop, instruction, begins, elapsed_s)
    if kind == REST:
        return _rest(loop, instruction, begins)
    if kind in (ENGAGE, PROVE):
        if begins and kind == ENGAGE:
            loop.phase = CATCHING if loop.mode == FOLLOW else loop.phase
            loop.mode, loop.reference.target_m = CATCH, instruction.value
            begin_guarding(loop, 0.0)
            loop.ending.until_s = loop.time_s + longest_stop_s(loop)
        elif begins:
            note_movement(loop)
            loop.question = ALIVE
        return not begins
    if kind == RETUNE:
        _retune(loop, instruction)
    elif kind == INJECT:
        _begin_injection(loop, instruction)
    elif kind == RENAME:
        _rename(loop, instruction.value)
    elif kind == END:
        if loop.mode == FOLLOW and is_building_up(loop.swings, loop.time_s):
            return False
        loop.completed = True
        stop(loop)
    return True


@compiled
def _wait(loop: Loop, instruction: Instruction) -> bool:
    since_s = instruction.started_s
    if instruction.after_ramp:
        ramp_s = loop.reference.end_s - loop.reference.start_s
        since_s = max(since_s, loop.reference.end_s + DWELL_AFTER_RAMP * ramp_s)
    loop.waiting_until_s = since_s + instruction.duration_s - 0.5e-9 * loop.clock.period_ns
    return loop.time_s >= loop.waiting_until_s


@compiled
def _wait_until_quiet(loop: Loop, instruction: Instruction) -> bool:
    off_m = abs(loop.feedback.position_m - loop.reference.target_m)
    if off_m > instruction.tolerance_m:
        loop.quiet_since_s = loop.time_s
    quiet_s = loop.time_s + 0.5e-9 * loop.clock.period_ns - max(loop.quiet_since_s, loop.returned_s)
    if quiet_s >= instruction.duration_s:
        instruction.timed_out = False
        return True
    waited_s = loop.time_s - max(instruction.started_s, loop.returned_s)
    if waited_s >= instruction.timeout_s - instruction.duration_s and off_m > instruction.value:
        instruction.timed_out = True
    return waited_s >= instruction.timeout_s


@compiled
def _check_first(loop: Loop) -> None:
    loop.question, loop.phase = WHICH_WAY, CATCHING


@compiled
def _begin_move(loop: Loop, instruction: Instruction) -> bool:
    """Return False to be asked again: a large force must wait for the direction and the load."""
    reference, limits = loop.reference, loop.limits
    target_m = instruction.value + (reference.target_m if instruction.relative else 0.0)
    # The front has checked this, but the slider may have drifted since.
    nearest_m = min(max(target_m, limits.low_m), limits.high_m)
    if not abs(target_m - nearest_m) <= limits.travel_slack_m:
        trip(loop, TRAVEL, target_m, nearest_m, True)
        return True
    is_firm = abs(target_m - reference.target_m) * limits.step_acceleration > (
        limits.plant_gain * limits.firm_v
    )
    if loop.powered and is_firm and not loop.direction.known:
        _check_first(loop)
        return False
    instruction.started_s, instruction.from_m = loop.time_s, reference.target_m
    instruction.to_m, loop.has_moved = target_m, True
    loop.swings.growing = 0  # Friction's lag changes sides with each move, and is no swing.
    instruction.ramp_s = aim(loop, target_m, bool(instruction.raw or not loop.powered))
    return True


@compiled
def _profile(loop: Loop, instruction: Instruction, elapsed_s: float) -> bool:
    if not instruction.ramp_s:
        if loop.time_s < loop.reference.end_s:
            return False
        if not loop.direction.known:
            _check_first(loop)
            return False
        instruction.ramp_s = instruction.duration_s
        begin_profile(loop, instruction)
    # After a catch, the law has been started anew, and has taken the slider to the target.
    return not loop.profile.playing or play_profile(loop, instruction, elapsed_s)


@compiled
def aim(loop: Loop, target_m: float, raw: bool) -> float:
    """Send the reference from its target to a new one. Return the ramp's length, or 0."""
    reference = loop.reference
    held_v = loop.monitor.load_v + loop.limits.spring_v_m * reference.target_m
    speed_m_s, rise_s, fall_s, ramp_s = _plan_ramp(
        loop.limits, target_m - reference.target_m, held_v
    )
    loop.twin.forget_rate = 0.5 / (loop.limits.response_s + ramp_s)
    ramp_s = 0.0 if raw else ramp_s
    reference.from_m, reference.target_m = reference.target_m, target_m
    reference.speed_m_s, reference.rise_s, reference.fall_s = speed_m_s, rise_s, fall_s
    reference.start_s, reference.end_s = loop.time_s, loop.time_s + ramp_s
    return ramp_s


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
    tune_guard(loop, loop.guard.stiffest_rad_s)


@compiled
def _begin_injection(loop: Loop, instruction: Instruction) -> None:
    injection = loop.injection
    if instruction.table_length:  # A vibration covers a long path without going anywhere.
        loop.twin.forget_rate = 10 / loop.limits.response_s
    injection.offset_v, loop.has_moved = instruction.value, True
    injection.from_scale, injection.to_scale = injection.scale, instruction.table_scale_v
    injection.fade_s = instruction.duration_s
    injection.start_ns = loop.clock.slot_ns
    injection.length, injection.step_ns = instruction.table_length, instruction.table_step_ns


@compiled
def _creep(loop: Loop, instruction: Instruction, begins: bool, elapsed_s: float) -> bool:
    position_m = loop.feedback.measured_m
    if begins:
        to_m = instruction.value + (position_m if instruction.relative else 0.0)
        begin_creeping(loop, to_m, instruction.speed_m_s, instruction.most_v)
        instruction.from_m = position_m
    # The mean output is that of the second half of the way, when the speed is steady.
    if abs(position_m - instruction.from_m) < abs(loop.creep.to_m - position_m):
        restart_mean(loop)
    ended_by = creep_on(loop, elapsed_s, instruction.touch_v)
    is_pressed = loop.marks.pressed & instruction.marks != 0
    if instruction.marks and is_pressed != bool(instruction.released):
        ended_by = MARKED
    instruction.timed_out = loop.time_s >= instruction.started_s + instruction.timeout_s
    if not (ended_by or instruction.timed_out):
        return False
    instruction.ended_by, instruction.found_v = ended_by, loop.creep.mean_v
    instruction.to_m, loop.stillness.slack_v = position_m, 0.0
    begin_guarding(loop, 0.0)
    return True


@compiled
def _rest(loop: Loop, instruction: Instruction, begins: bool) -> bool:
    if begins:
        loop.ending.until_s = loop.time_s + longest_stop_s(loop)
    instruction.found_v, instruction.to_m = loop.guard.held_v, loop.feedback.measured_m
    instruction.timed_out = loop.time_s >= loop.ending.until_s
    return is_at_rest(loop) or bool(instruction.timed_out)


@compiled
def _rename(loop: Loop, shift_m: float) -> None:
    """Add `shift_m` to every position from now on."""
    feedback = loop.feedback
    feedback.counter.offset_m += shift_m
    feedback.measured_m += shift_m
    feedback.position_m += shift_m
    loop.marks.index_m += shift_m
    loop.direction.start_m += shift_m
    note_movement(loop)
    begin_guarding(loop, 0.0)
