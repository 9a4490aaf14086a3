"""Changing state: the one place that does so, with all that has to be handed over."""

from controller.kernel import rows
from controller.kernel.codes import ENDED, OSCILLATION, SWITCH_AMPLIFIER
from controller.kernel.feedback import take_count_anew
from controller.kernel.feedback_loss import note_movement
from controller.kernel.monitor import widen_travel
from controller.kernel.observer import (
    holding_v,
    observed_m_s,
    place_observer,
    set_observer,
    spring_v,
    standing_v,
    surest_m_s,
)
from controller.kernel.records import Loop
from controller.kernel.reference_model import pause_model, resume_model, start_model
from controller.kernel.states import (
    CATCHING,
    COASTING,
    CONFIRMED,
    DISABLED,
    FAULT,
    FEEDBACK_TEST,
    HOMING,
    LAW,
    MEASURED,
    NOTHING,
    PARKING,
    POLARITY_TEST,
    POSITION,
    STAY,
    STOPPING,
    UNKNOWN,
    VELOCITY_LOOP,
    VERIFYING,
)
from controller.kernel.steering import start_law
from controller.kernel.supervisor.ending import begin_coasting, begin_verifying
from controller.kernel.supervisor.feedback_test import begin_feedback_test
from controller.kernel.supervisor.handover import forget_friction
from controller.kernel.supervisor.parking import begin_parking
from controller.kernel.supervisor.polarity_test import begin_polarity_test, is_falling
from controller.kernel.supervisor.sequencer import return_to
from controller.kernel.supervisor.trajectory import start_trajectory
from controller.kernel.supervisor.velocity_loop import (
    be_wary,
    begin_velocity_loop,
    can_soften,
    note_standing,
    restart_rest,
    run_at,
    soften,
    stiffest_rad_s,
    take_over,
)
from controller.kernel.swings import (
    forget_growth,
    is_growing,
    is_swinging,
    start_swings,
    swinging_m_s,
)
from hal.native.jit import subroutine
from hal.native.memory import load_acquire

_LONG_WAY_M = 150e-6  # The lowest mode gives this way under a small force.


@subroutine
def is_ending(loop: Loop) -> bool:
    wishes = load_acquire(loop, "stop") | load_acquire(loop, "park")
    return bool(wishes or loop.trip.code or loop.machine.completed)


@subroutine
def start_segment(loop: Loop) -> int:
    """At the first sample: hold wherever the slider is, never an old target."""
    limits, machine = loop.limits, loop.machine
    if loop.clock.origin_ns < 0:
        loop.clock.origin_ns = loop.clock.slot_ns
    machine.located, loop.monitor.start_m = not limits.homes, loop.feedback.position_m
    loop.observer.standing_v = loop.cancelling.load_v = limits.start_v
    if limits.homes:  # On a buffer, the stated load would throw it off. The test sees to that.
        note_standing(loop, 0.0)
    set_observer(loop, 0.0, standing_v(loop))
    place_observer(loop, stiffest_rad_s(loop))
    start_trajectory(loop)
    widen_travel(loop)
    if loop.powered:
        return POLARITY_TEST if limits.homes else POSITION
    _start_law(loop)
    loop.by_law = True
    return STAY


@subroutine
def enter(loop: Loop, state: int) -> None:
    machine, was = loop.machine, loop.machine.state
    if state == STOPPING and machine.polarity == UNKNOWN:
        state = _stop_with_unknown_polarity(loop)
    resumes = was == FEEDBACK_TEST and state == machine.resumes and not loop.ending.is_blind
    was_steered, was_checked = machine.envelope.steers, machine.envelope.checks
    if state == FEEDBACK_TEST:
        machine.resumes, machine.resumes_until_s = was, machine.until_s
        begin_feedback_test(loop)
    if was == POSITION and machine.polarity >= MEASURED and _has_followed(loop):
        machine.polarity = CONFIRMED
    if loop.by_law:  # From here on the observer sees the whole motion.
        set_observer(loop, observed_m_s(loop), holding_v(loop))
        pause_model(loop)

    machine.state, machine.envelope = state, loop.limits.envelopes[state]
    steers = machine.envelope.steers
    if state == FEEDBACK_TEST:  # It must not trip on what the state that it interrupts may do.
        machine.envelope.checks &= was_checked
    loop.by_law = steers == LAW
    loop.fit.is_on &= state in (CATCHING, STOPPING)
    loop.fit.is_from_rest &= not (loop.limits.homes or loop.limits.spring_v_m)
    if resumes:
        _resume(loop)
    elif steers == LAW:
        _begin_position(loop, was)
    elif steers == VELOCITY_LOOP:
        _begin_velocity_loop(loop, was, was_steered)
    elif state == POLARITY_TEST:
        begin_polarity_test(loop, loop.ending.held_v if was == COASTING else standing_v(loop))
    elif state == VERIFYING:
        begin_verifying(loop)
    elif state == COASTING:
        begin_coasting(loop)
    if state in (POSITION, POLARITY_TEST, COASTING):
        place_observer(loop, stiffest_rad_s(loop))

    _set_envelope(loop, resumes)
    _set_amplifier(loop, was)
    loop.phase = loop.phase if resumes else _phase(loop, was)
    loop.feedback_loss.changed_s = loop.time_s
    note_movement(loop)


@subroutine
def _has_followed(loop: Loop) -> bool:
    """Most of a long way, or to and fro. A wrong sign does neither: it only runs away."""
    designed_m = loop.model.plant.position_m - loop.trajectory.from_m
    error_m = loop.feedback.position_m - loop.model.plant.position_m
    is_long = abs(designed_m) > _LONG_WAY_M
    return (is_long and abs(error_m) < 0.5 * abs(designed_m)) or is_growing(loop)


@subroutine
def _stop_with_unknown_polarity(loop: Loop) -> int:
    """A slider that has never stirred needs no loop. Any other is not braked by a guess."""
    has_stirred = loop.monitor.has_left or loop.machine.state != POSITION or loop.trip.code
    if has_stirred or loop.limits.start_v or loop.limits.spring_v_m or loop.machine.halting:
        return POLARITY_TEST
    loop.ending.held_v, loop.ending.band_m = 0.0, loop.limits.standstill_m
    return VERIFYING


@subroutine
def _resume(loop: Loop) -> None:
    """What the pulses met is no load."""
    speed_m_s = surest_m_s(loop)
    if loop.by_law:
        resume_model(loop)
    set_observer(loop, speed_m_s - loop.model.velocity_m_s, loop.feedback_test.load_v)
    loop.velocity_loop.last_m = loop.feedback.position_m
    forget_growth(loop)


@subroutine
def _start_law(loop: Loop) -> None:
    held_v, position_m = standing_v(loop), loop.feedback.position_m
    start_trajectory(loop)
    start_model(loop)
    forget_friction(loop)
    loop.observer.earlier_v = loop.observer.earliest_v = loop.observer.standing_v
    loop.cancelling.is_pushed = False
    start_law(loop, loop.law, position_m, held_v)
    set_observer(loop, observed_m_s(loop), held_v - spring_v(loop, position_m))
    start_swings(loop, 0.0)


@subroutine
def _begin_position(loop: Loop, was: int) -> None:
    target_m, ending = loop.trajectory.target_m, loop.ending
    _start_law(loop)
    loop.monitor.saturated_s = loop.monitor.unsteady_until_s = loop.feedback_loss.slack_v = 0.0
    widen_travel(loop)
    if was == STOPPING:  # A halt.
        loop.machine.returning = loop.monitor.passes = ending.has_answered = 0
        ending.rounds = ending.parkings = ending.is_down = 0
        ending.forward.size_m_s2 = ending.backward.size_m_s2 = 0.0
    elif was != DISABLED:
        return_to(loop, target_m)


@subroutine
def _begin_velocity_loop(loop: Loop, was: int, was_steered: int) -> None:
    machine, state = loop.machine, loop.machine.state
    was_open = was == PARKING and loop.time_s >= loop.ending.fade_from_s
    if was_steered == VELOCITY_LOOP and not (was_open or machine.turns):
        is_pressing = loop.velocity_loop.stalled_s > 0 or loop.velocity_loop.wanted_m_s == 0
        if was == HOMING and state == STOPPING and is_pressing:
            take_over(loop, standing_v(loop), observed_m_s(loop), 0.0)
        run_at(loop, 0.0)
    else:
        _start_velocity_loop(loop, was, was_open)
    loop.monitor.saturated_s = loop.feedback_loss.slack_v = 0.0
    if was == POLARITY_TEST:  # It may have sunk into a buffer behind a limit switch.
        loop.monitor.pressed_s = 0.0
    if state == PARKING:
        begin_parking(loop)
    restart_rest(loop)


@subroutine
def _start_velocity_loop(loop: Loop, was: int, was_open: bool) -> None:
    urgent = bool(loop.trip.code) and was != VERIFYING and not was_open
    load_v, speed_m_s, path_m_s = loop.observer.load_v, observed_m_s(loop), 0.0
    if was == POSITION:
        is_unstable = loop.trip.code == OSCILLATION or (is_growing(loop) and loop.swings.surges)
        if is_unstable and urgent and can_soften(loop):
            soften(loop)
        is_soft = loop.velocity_loop.safe_rad_s > 0
        if is_unstable and urgent and is_soft:  # The first swings have passed for a load.
            loop.observer.standing_v = loop.observer.earliest_v
        # At rest the mean is the better estimate of the load. A push leaves no time for it.
        if not urgent or (is_soft and is_swinging(loop)):
            load_v = standing_v(loop)
        if is_soft and is_swinging(loop) and urgent:
            speed_m_s = loop.model.plant.velocity_m_s
            speed_m_s += swinging_m_s(loop, loop.observer.standing_v)
        path_m_s = speed_m_s * is_soft  # So soft a loop brakes by feed-forward.
    elif was in (VERIFYING, COASTING):
        load_v = loop.ending.held_v
    elif was == FEEDBACK_TEST:
        load_v, speed_m_s = loop.feedback_test.base_v, surest_m_s(loop)
    elif was == POLARITY_TEST and loop.polarity_test.has_ramped and not urgent:
        path_m_s = speed_m_s
    begin_velocity_loop(loop, load_v, speed_m_s, path_m_s, urgent)
    goes_on_homing = was == POLARITY_TEST and loop.limits.homes and loop.machine.state != STOPPING
    if goes_on_homing and not is_falling(loop):
        be_wary(loop, 0.0)  # The pulses may have set it ringing on its stop.


@subroutine
def _set_envelope(loop: Loop, resumes: bool) -> None:
    machine, limits, envelope = loop.machine, loop.limits, loop.machine.envelope
    until_s = machine.resumes_until_s if resumes else loop.time_s + envelope.time_s
    machine.until_s = min(until_s, machine.ending_until_s)
    machine.entry_m_s, machine.speed_m_s = abs(observed_m_s(loop)), envelope.speed_m_s
    if envelope.adds_entry_speed:
        # A load that is off by its own size adds this much before the loop has met it.
        load_m_s2 = limits.plant_gain * abs(loop.observer.load_v - loop.ending.held_v)
        machine.speed_m_s += machine.entry_m_s + load_m_s2 / stiffest_rad_s(loop)
    bound_force(loop, loop.ending.held_v if machine.state == VERIFYING else standing_v(loop))


@subroutine
def bound_force(loop: Loop, held_v: float) -> None:
    """Around the output that holds the slider. Letting go is always within bounds."""
    machine, limits, force_v = loop.machine, loop.limits, loop.machine.envelope.force_v
    if machine.envelope.needs_polarity and machine.polarity < MEASURED:
        force_v = limits.small_v
    machine.low_v = max(limits.low_v, min(held_v - force_v, 0.0))
    machine.high_v = min(limits.high_v, max(held_v + force_v, 0.0))


@subroutine
def _set_amplifier(loop: Loop, was: int) -> None:
    """The engine does the switching, between two cycles."""
    state = loop.machine.state
    loop.driving = loop.machine.envelope.steers != NOTHING
    if state in (DISABLED, FAULT):
        loop.leaves = ENDED
        if loop.trip.code:
            loop.machine.state = FAULT
    elif COASTING in (state, was):
        loop.leaves = SWITCH_AMPLIFIER
        take_count_anew(loop.feedback)


@subroutine
def _phase(loop: Loop, was: int) -> int:
    machine, state, phase = loop.machine, loop.machine.state, loop.phase
    if not loop.driving:
        return rows.COIL_OFF
    if state == FEEDBACK_TEST:
        return phase
    if state == PARKING or (loop.ending.parkings and is_ending(loop)):
        return rows.PARKING
    if state in (STOPPING, VERIFYING) or is_ending(loop):
        return rows.BRAKING
    if state == HOMING or (state == POLARITY_TEST and not machine.located):
        return rows.HOMING
    if state == POSITION and not machine.returning:
        return rows.CONTROLLING
    # Once a move has begun, whatever befalls it counts against it.
    is_before = phase == rows.CONTROLLING and was == POSITION and not machine.has_moved
    return rows.CATCHING if is_before or (state == CATCHING and was == POSITION) else phase


@subroutine
def turn_round(loop: Loop, load_v: float) -> None:
    """Go on with the sign turned round. Cutting the output would leave the slider coasting."""
    machine, limits = loop.machine, loop.limits
    machine.sign = -machine.sign
    loop.output_v, loop.quantiser.carry = -loop.output_v, 0.0
    limits.low_v, limits.high_v = -limits.high_v, -limits.low_v
    limits.spring_v_m = loop.polarity_test.delay_s = 0.0
    set_observer(loop, loop.feedback.filtered_m_s, load_v)
    note_standing(loop, load_v)
