"""The loop's side of `runtime.program`: it carries out the instructions in the queue."""

import math

from controller.kernel.cancelling import friction_v, shift_load
from controller.kernel.codes import (
    ARRIVED,
    ENGAGE,
    FOLLOW,
    HOME,
    HOMING_TIMED_OUT,
    INJECT,
    MOVE,
    OSCILLATION,
    OUT_OF_TRAVEL,
    PRESS,
    PROFILE,
    RAW_STEP,
    REST,
    RETUNE,
    RUN,
    SET_POSITION,
    SET_ZERO,
    STEP_OR_RAMP,
    SWITCHED,
    TEST_FEEDBACK,
    TEST_POLARITY,
    TOUCHED,
    VERIFY,
    WAIT,
    WAIT_STILL,
    WATCH,
)
from controller.kernel.feedback import shift_position
from controller.kernel.feedback_loss import note_movement
from controller.kernel.filters import clip
from controller.kernel.injection import begin_injection
from controller.kernel.monitor import has_arrived, widen_travel
from controller.kernel.observer import observed_m_s, place_observer
from controller.kernel.parameters import INSTRUCTION_BYTES, Instruction
from controller.kernel.planning import DWELL_AFTER_MOVE
from controller.kernel.records import Loop
from controller.kernel.reference_model import retune_model
from controller.kernel.states import (
    CATCHING,
    CONFIRMED,
    FEEDBACK_TEST,
    HOMING,
    POLARITY_TEST,
    POSITION,
    STAY,
    STOPPING,
    UNKNOWN,
)
from controller.kernel.steering import hand_over
from controller.kernel.supervisor.handover import forget_friction, retune_cancelling
from controller.kernel.supervisor.stream import begin_stream
from controller.kernel.supervisor.trajectory import aim
from controller.kernel.supervisor.trips import latch
from controller.kernel.supervisor.velocity_loop import (
    calm,
    is_at_rest,
    restart_rest,
    run_at,
    run_ends_by,
    stiffest_rad_s,
    stop_against,
    swing_m_s,
    take_over,
    track_standing,
    vibration_m,
)
from controller.kernel.swings import forget_growth, is_building_up
from hal.native.jit import subroutine
from hal.native.memory import load_acquire, record_at, store_release

_QUIET_SHARE, _QUIET_WITHIN = 0.02, 48  # One noisy sample in twelve is so small.
_BLURRING_M = 15e-6  # A switch repeats to a third of this.
# The softest velocity loop would take minutes to press on a stop. A force that rises at this rate
# leaves it a gentle speed to take back, if the slider comes free.
_PRESSING_M_S3, _LONGEST_STALL_S = 0.1, 40.0
_LONG_M = 1e-3  # A step this long can swing a mode so hard that it passes for a wrong sign.
_DONE, _NOT_YET = -2, STAY  # Any other result is a state to go through first.


@subroutine
def take_order(loop: Loop) -> int:
    """The newest target, which lies behind the queue's last slot and waits for no instruction."""
    orders = load_acquire(loop, "orders")
    order = record_at(loop.program + (loop.program_mask + 1) * INSTRUCTION_BYTES, Instruction)
    if order.halts > loop.heard_halts:  # That halt comes first.
        return STAY
    result = _move(loop, order) if order.halts == loop.heard_halts else _DONE
    if result != _DONE:
        return result
    store_release(loop, "orders_taken", orders)
    return STAY


@subroutine
def take_instructions(loop: Loop) -> int:
    """Carry out all that can be finished now. Return the next state, if one calls for it."""
    sequencer = loop.sequencer
    while loop.done < loop.heard_sent and loop.time_s >= sequencer.resumes_s:
        address = loop.program + (loop.done & loop.program_mask) * INSTRUCTION_BYTES
        instruction, begins = record_at(address, Instruction), not sequencer.begun
        if begins:
            sequencer.begun, sequencer.judged = True, instruction.judged
            sequencer.kind = instruction.kind
            instruction.started_s = sequencer.quiet_since_s = loop.time_s
        result = _execute(loop, instruction, begins)
        if result != _DONE:
            return result
        sequencer.begun = sequencer.judged = sequencer.kind = 0
        store_release(loop, "done", loop.done + 1)
    return STAY


@subroutine
def drop_instructions(loop: Loop) -> None:
    loop.sequencer.begun = loop.sequencer.judged = loop.sequencer.kind = 0
    loop.sequencer.resumes_s = 0.0
    store_release(loop, "done", max(loop.done, loop.cancelled))


@subroutine
def _execute(loop: Loop, instruction: Instruction, begins: bool) -> int:
    kind, machine = instruction.kind, loop.machine
    if kind == WAIT or kind == WATCH:  # noqa: SIM109
        return _wait(loop, instruction)
    if kind == WAIT_STILL:
        return _wait_until_still(loop, instruction)
    if kind == MOVE:
        return _move(loop, instruction)
    if kind == FOLLOW:
        return _follow(loop, instruction)
    if kind == SET_ZERO:
        loop.shift_m = instruction.value
        return _DONE
    if kind == RETUNE:
        return _retune(loop, instruction)
    if kind == VERIFY:
        return _verify(loop, instruction)
    if kind == TEST_POLARITY:
        instruction.delay_s = loop.polarity_test.delay_s
        return _DONE if machine.tested else POLARITY_TEST
    if kind == TEST_FEEDBACK:
        return _test_feedback(loop, instruction)
    if kind == INJECT:
        if _needs_polarity(loop, abs(instruction.value) > 0.5 * loop.limits.small_v):
            return POLARITY_TEST
        machine.has_moved = loop.cancelling.is_pushed = True
        begin_injection(loop, instruction)
        forget_growth(loop)
        if instruction.table_length:  # A vibration covers a long path without going anywhere.
            loop.model.forget_rate = 10 / loop.limits.response_s
        return _DONE
    return _home(loop, instruction, begins)


@subroutine
def _wait(loop: Loop, instruction: Instruction) -> int:
    trajectory, monitor, since_s = loop.trajectory, loop.monitor, instruction.started_s
    if instruction.after_move:
        if trajectory.moving:
            return _NOT_YET
        dwell_s = DWELL_AFTER_MOVE * (trajectory.end_s - trajectory.start_s) * instruction.value
        since_s = max(since_s, trajectory.end_s + dwell_s)
    until_s = since_s + instruction.duration_s - 0.5e-9 * loop.clock.period_ns
    if loop.time_s < until_s:
        loop.sequencer.resumes_s = until_s
        return _NOT_YET
    if instruction.kind == WATCH:
        position_m = loop.feedback.measured_m
        instruction.from_m = min(monitor.lowest_m, position_m) - trajectory.target_m
        instruction.to_m = max(monitor.highest_m, position_m) - trajectory.target_m
        monitor.lowest_m = monitor.highest_m = position_m
    return _DONE


@subroutine
def _wait_until_still(loop: Loop, instruction: Instruction) -> int:
    sequencer, off_m = loop.sequencer, abs(loop.feedback.position_m - loop.trajectory.target_m)
    if off_m > instruction.tolerance_m:
        sequencer.quiet_since_s = loop.time_s
    since_s = max(sequencer.quiet_since_s, sequencer.returned_s)
    if loop.time_s + 0.5e-9 * loop.clock.period_ns - since_s >= instruction.duration_s:
        instruction.timed_out = False
        return _DONE
    waited_s = loop.time_s - max(instruction.started_s, sequencer.returned_s)
    if waited_s >= instruction.timeout_s - instruction.duration_s and off_m > instruction.value:
        instruction.timed_out = True
    return _DONE if waited_s >= instruction.timeout_s else _NOT_YET


@subroutine
def _move(loop: Loop, instruction: Instruction) -> int:
    trajectory, limits, machine = loop.trajectory, loop.limits, loop.machine
    target_m = instruction.value + (trajectory.target_m if instruction.relative else 0.0)
    # The host process has checked this, but the slider may have drifted since.
    nearest_m = clip(target_m, limits.low_m, limits.high_m)
    if not abs(target_m - nearest_m) <= machine.envelope.margin_m and loop.driving:
        latch(loop, OUT_OF_TRAVEL, target_m, nearest_m)
        return STOPPING
    needed_m_s2 = abs(target_m - trajectory.target_m) * limits.step_acceleration
    needed_m_s2 += 2 * limits.plant_gain * friction_v(loop)  # from leaning the other way
    is_large = instruction.shape == PROFILE or needed_m_s2 > limits.plant_gain * limits.small_v
    if _needs_polarity(loop, is_large or abs(target_m - trajectory.target_m) > _LONG_M):
        return POLARITY_TEST
    shape = instruction.shape if loop.driving else RAW_STEP
    instruction.started_s, instruction.from_m = loop.time_s, trajectory.target_m
    instruction.to_m, machine.has_moved = target_m, True
    most_m_s, most_m_s2 = instruction.speed_m_s, instruction.acceleration_m_s2
    instruction.ramp_s = aim(loop, target_m, shape, most_m_s, most_m_s2)
    return _DONE


@subroutine
def _follow(loop: Loop, instruction: Instruction) -> int:
    if loop.trajectory.moving:
        return _NOT_YET
    if instruction.ended_by:  # It has begun.
        instruction.timed_out = loop.points_taken < instruction.points
        return _DONE
    if _needs_polarity(loop, True):
        return POLARITY_TEST
    instruction.started_s, instruction.ended_by, loop.machine.has_moved = loop.time_s, True, True
    begin_stream(loop, instruction.points)
    return _NOT_YET


@subroutine
def _needs_polarity(loop: Loop, is_large: bool) -> bool:
    """A gentle move shows it by itself, if nothing else has stirred the slider."""
    is_stirred = loop.monitor.has_left and not loop.machine.has_moved
    return bool(loop.driving and loop.machine.polarity == UNKNOWN and (is_large or is_stirred))


@subroutine
def return_to(loop: Loop, target_m: float) -> None:
    """Have the law take a slider that was caught back to where it was meant to be."""
    ramp_s = aim(loop, target_m, STEP_OR_RAMP, math.inf, math.inf)
    if loop.sequencer.kind == TEST_POLARITY:  # Whoever has asked for that watches the return.
        return
    # By then three poles leave a few millionths of the way.
    loop.sequencer.resumes_s = loop.time_s + ramp_s + 2.5 * loop.limits.response_s
    loop.machine.returning = True


@subroutine
def _retune(loop: Loop, instruction: Instruction) -> int:
    if loop.trajectory.moving:  # The move was planned for the old gains, so they finish it.
        return _NOT_YET
    model, feedback = loop.model, loop.feedback
    position_m, velocity_m_s = feedback.position_m, feedback.velocity_m_s
    # Matching the outputs at a noisy sample would leave that noise in the integral, as a kick.
    if instruction.at_model or abs(position_m - model.plant.position_m) <= loop.limits.still_m:
        if not (instruction.at_model or _is_quiet(loop, instruction.started_s)):
            return _NOT_YET
        position_m, velocity_m_s = model.plant.position_m, model.estimate_m_s
    passed_v = retune_cancelling(loop, instruction)
    added_v = passed_v + forget_friction(loop)
    hand_over(loop, instruction.gains, loop.law, position_m, velocity_m_s, added_v)
    shift_load(loop, passed_v - retune_model(loop, instruction))
    loop.gains, loop.limits = instruction.gains, instruction.limits
    forget_friction(loop)  # The model may have been placed anew.
    instruction.started_s = loop.time_s
    place_observer(loop, stiffest_rad_s(loop))
    forget_growth(loop)
    return _DONE


@subroutine
def _is_quiet(loop: Loop, since_s: float) -> bool:
    """A velocity term has turned the last sample's noise into true speed. Wait for a small one."""
    feedback, model, limits = loop.feedback, loop.model, loop.limits
    age_s = loop.gains.velocity_filter_s + limits.update_s
    noise_m = feedback.position_m - model.plant.position_m
    noise_m -= (feedback.velocity_m_s - model.estimate_m_s) * age_s
    has_waited = loop.time_s - since_s > _QUIET_WITHIN * limits.update_s
    return abs(noise_m) <= _QUIET_SHARE * limits.flicker_m or has_waited


@subroutine
def _test_feedback(loop: Loop, instruction: Instruction) -> int:
    if instruction.after_move and loop.trajectory.moving:
        return _NOT_YET
    # A raw step has not begun to move the slider yet.
    is_alive = loop.feedback_loss.changed_s > loop.trajectory.start_s or not has_arrived(loop)
    if instruction.ended_by or (instruction.after_move and is_alive):
        return _DONE
    instruction.ended_by = True
    return FEEDBACK_TEST


@subroutine
def _verify(loop: Loop, instruction: Instruction) -> int:
    """A swing that builds up either ends or trips, and only then is there a verdict."""
    if loop.machine.state == POSITION and is_building_up(loop):
        if loop.time_s < instruction.started_s + instruction.timeout_s:
            return _NOT_YET
        latch(loop, OSCILLATION, loop.swings.last_m, loop.swings.least_block_m)
        return STOPPING
    loop.machine.completed = instruction.switch_off
    return _DONE


@subroutine
def _home(loop: Loop, instruction: Instruction, begins: bool) -> int:
    """The instructions that homing is made of."""
    kind, machine, velocity_loop = instruction.kind, loop.machine, loop.velocity_loop
    if kind == HOME:
        machine.located, instruction.found_v = False, loop.polarity_test.answered_v
        return _DONE if machine.state == HOMING else HOMING if machine.tested else POLARITY_TEST
    if kind == ENGAGE:
        loop.trajectory.target_m, loop.monitor.passes = instruction.value, 0
        return CATCHING if begins else _DONE
    if kind == RUN:
        return _run(loop, instruction, begins)
    if kind == REST:
        instruction.found_v, instruction.to_m = velocity_loop.mean_v, velocity_loop.mean_m
        if loop.time_s - instruction.started_s > loop.limits.envelopes[STOPPING].time_s:
            return _give_up_homing(loop)
        return _DONE if is_at_rest(loop, False) else _NOT_YET
    if kind == PRESS:
        take_over(loop, instruction.value, observed_m_s(loop), velocity_loop.path_m_s)
        note_movement(loop)
    elif kind == SET_POSITION:
        shift_position(loop.feedback, instruction.value)
        velocity_loop.last_m += instruction.value
        machine.located, loop.monitor.pressed_s = instruction.located, 0.0
        widen_travel(loop)
        note_movement(loop)
    restart_rest(loop)
    return _DONE


@subroutine
def _run(loop: Loop, instruction: Instruction, begins: bool) -> int:
    """A constant-speed move."""
    position_m = loop.feedback.measured_m
    if begins:
        instruction.from_m, loop.monitor.passes = position_m, instruction.passes
        run_at(loop, math.copysign(instruction.speed_m_s, instruction.value))
    if loop.velocity_loop.stalled_s > _LONGEST_STALL_S:
        return _give_up_homing(loop)
    if loop.velocity_loop.stalled_s > 0:
        pressed_v = _PRESSING_M_S3 / loop.limits.plant_gain * loop.clock.elapsed_ns * 1e-9
        loop.observer.load_v += math.copysign(pressed_v, instruction.value)
    track_standing(loop)
    to_m = instruction.from_m + instruction.value
    ended_by = run_ends_by(loop, to_m, instruction.most_v, instruction.touch_v)
    is_pressed = loop.feedback.inputs & instruction.inputs != 0
    if instruction.inputs and is_pressed != bool(instruction.released):
        ended_by = SWITCHED
    if not ended_by:
        return _NOT_YET
    instruction.ended_by, instruction.found_v = ended_by, loop.velocity_loop.mean_v
    instruction.to_m, loop.feedback_loss.slack_v = position_m, 0.0
    instruction.is_blurred = ended_by == SWITCHED and vibration_m(loop) > _BLURRING_M
    if instruction.is_blurred and swing_m_s(loop) > instruction.speed_m_s:
        calm(loop)
    if ended_by == TOUCHED:
        stop_against(loop)
    else:
        run_at(loop, 0.0)
    if ended_by == ARRIVED and loop.machine.sign > 0:
        loop.machine.polarity = CONFIRMED
    return _DONE


@subroutine
def _give_up_homing(loop: Loop) -> int:
    latch(loop, HOMING_TIMED_OUT, observed_m_s(loop), 0.0)
    return STOPPING
