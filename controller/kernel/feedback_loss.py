"""Feedback-loss detection: when a still count needs explaining.

It may be friction, an end stop, a dead coil, a dead encoder or perfect holding. So this only works
out how fast the slider would be going if the count lied. A feedback test then tells which it is.
"""

from controller.kernel.filters import clip
from controller.kernel.observer import surest_m_s
from controller.kernel.records import Loop
from hal.native.jit import compiled, rarely

# No friction stops a slider within a fiftieth of the way that it was bound for.
_COASTED_BANDS = 50
_LONGEST_FLICKER_S = 0.2  # A count that changes within its band is trusted for this long.
_LOOK_EVERY_S = 1e-3
# Holding on a frozen count, the slider drifts as the last count's worth of output pushes it.
LONGEST_SILENCE_S = 2.0


@compiled
def note_movement(loop: Loop) -> None:
    still, feedback = loop.feedback_loss, loop.feedback
    still.at_m = still.last_m = feedback.measured_m
    still.load_v = loop.observer.load_v
    still.load_doubt_v = loop.by_law * abs(still.load_v - loop.observer.standing_v)
    still.velocity_m_s = surest_m_s(loop)
    still.age_s = still.pushed_m_s = still.pushed_m = still.doubted_s = 0.0
    still.look_s, still.overdue = 3.5 * loop.limits.update_s, False


@compiled
def track_stillness(loop: Loop, held_v: float, elapsed_s: float) -> None:
    still, measured_m, model = loop.feedback_loss, loop.feedback.measured_m, loop.model
    if measured_m != still.last_m:
        still.last_m, still.changed_s = measured_m, loop.time_s
        if abs(measured_m - still.at_m) > loop.limits.still_m or still.age_s > _LONGEST_FLICKER_S:
            # From rest, the last speed is twice the mean. One count makes a larger spike.
            way_m, age_s = abs(measured_m - still.at_m), still.age_s + elapsed_s
            note_movement(loop)
            if abs(still.velocity_m_s) * age_s > 2 * way_m:
                rarely()
                still.velocity_m_s *= 2 * way_m / abs(still.velocity_m_s * age_s)
            return
    still.age_s += elapsed_s
    net_v = held_v - model.output_v - still.load_v
    still.pushed_m_s += loop.limits.plant_gain * net_v * elapsed_s + model.gained_m_s
    still.pushed_m += still.pushed_m_s * elapsed_s
    # Without a new sample the silence is the stale check's business.
    if still.age_s > still.look_s and loop.feedback.waited_ns == 0:
        _look(loop)


@compiled
def _look(loop: Loop) -> None:
    rarely()
    still, limits = loop.feedback_loss, loop.limits
    still.look_s = still.age_s + min(0.25 * still.age_s, _LOOK_EVERY_S)
    coasts, slack_v = has_stopped_dead(loop), still.slack_v + 4 * limits.spring_v_m * limits.still_m
    if abs(hidden_m_s(loop)) < limits.hidden_m_s or not (coasts or pushed_v(loop) > slack_v):
        still.doubted_s = 0.0
    elif still.doubted_s == 0:
        still.doubted_s = still.age_s
    # The force may still be on its way.
    waited_s = still.age_s - limits.answer_s - loop.polarity_test.delay_s
    still.overdue = still.doubted_s > 0 and (coasts or still.doubted_s < waited_s)
    is_routine = loop.by_law and not loop.sequencer.judged
    still.overdue |= is_routine and loop.time_s - still.changed_s > LONGEST_SILENCE_S


@compiled
def has_stopped_dead(loop: Loop) -> bool:
    """At speed. The law would then push with all it has."""
    still, speed_m_s = loop.feedback_loss, abs(loop.feedback_loss.velocity_m_s)
    coasted_m = speed_m_s * still.age_s
    return speed_m_s > loop.limits.hidden_m_s and coasted_m > _COASTED_BANDS * loop.limits.still_m


@compiled
def has_fallen_silent(loop: Loop) -> bool:
    """At speed, though perhaps only until the next count."""
    still = loop.feedback_loss
    is_fast = abs(still.velocity_m_s) > loop.limits.hidden_m_s
    return is_fast and loop.feedback.measured_m == still.last_m


@compiled
def hidden_m_s(loop: Loop) -> float:
    """The speed that the slider has by now, if the count has frozen."""
    still = loop.feedback_loss
    # Within the doubt of the observer's load, only an output that keeps growing counts.
    growing_m_s = 3 * (still.pushed_m_s - 2 * still.pushed_m / max(still.age_s, 1e-9))
    doubt_m_s2 = loop.observer.load_gain * loop.limits.still_m
    doubt_m_s = (doubt_m_s2 + 2 * loop.limits.plant_gain * still.load_doubt_v) * still.age_s
    off_m_s = clip(growing_m_s - still.pushed_m_s, -doubt_m_s, doubt_m_s)
    return still.velocity_m_s + still.pushed_m_s + off_m_s


@compiled
def pushed_v(loop: Loop) -> float:
    """The push that the count has not answered, taken to have grown steadily."""
    still = loop.feedback_loss
    age_s = max(still.age_s, loop.limits.update_s)
    return 2 * abs(hidden_m_s(loop) - still.velocity_m_s) / (loop.limits.plant_gain * age_s)
