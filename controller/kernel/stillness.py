"""When a still count needs explaining.

It may be friction, an end stop, a dead coil, a dead encoder or perfect holding. So this only works
out how fast the slider would be going if the count lied. The supervisor then asks the rig.
"""

from controller.kernel.codes import ALIVE
from controller.kernel.observer import holding_v, observed_m_s
from controller.kernel.records import Loop
from hal.native.jit import compiled, rarely

_COASTED_BANDS = 50
_LONGEST_FLICKER_S = 0.2  # A count that changes within its band is trusted for this long.


@compiled
def note_movement(loop: Loop) -> None:
    still, feedback = loop.stillness, loop.feedback
    still.at_m = still.last_m = feedback.measured_m
    still.load_v = holding_v(loop)
    # One estimate suffers from a wrong mass, and the other from noise. The smaller is the surer.
    observed, filtered = observed_m_s(loop), feedback.filtered_m_s
    still.velocity_m_s = observed if abs(observed) < abs(filtered) else filtered
    still.age_s = still.pushed_m_s = still.pushed_m = still.doubted_s = 0.0
    still.look_s = 3.5 * loop.limits.update_s


@compiled
def watch_stillness(loop: Loop, held_v: float, elapsed_s: float) -> None:
    still, measured_m = loop.stillness, loop.feedback.measured_m
    flickers = still.age_s > _LONGEST_FLICKER_S and measured_m != still.last_m
    if abs(measured_m - still.at_m) > loop.limits.still_m or flickers:
        note_movement(loop)
        return
    still.last_m = measured_m
    still.age_s += elapsed_s
    twin, limits = loop.twin, loop.limits
    if (
        loop.gains.plant.parts
        and loop.by_law
        and abs(twin.position_m - still.at_m) <= 2 * limits.still_m
    ):
        # Behind a delay or among modes, the designed response may push without moving, too.
        held_v -= twin.output_v - limits.spring_v_m * twin.position_m
    still.pushed_m_s += limits.plant_gain * (held_v - still.load_v) * elapsed_s
    still.pushed_m += still.pushed_m_s * elapsed_s
    # Without a new sample the silence is the stale check's business.
    if still.age_s > still.look_s and loop.feedback.waited_ns == 0:
        _look(loop)


@compiled
def _look(loop: Loop) -> None:
    rarely()
    still, limits = loop.stillness, loop.limits
    still.look_s = still.age_s + min(0.25 * still.age_s, 1e-3)
    speed_m_s, coasts = blind_m_s(loop), has_stopped_dead(loop)
    pushed_v = 2 * abs(speed_m_s - still.velocity_m_s) / (limits.plant_gain * still.age_s)
    slack_v = still.slack_v + 4 * limits.spring_v_m * limits.still_m
    if abs(speed_m_s) < limits.blind_m_s or not (coasts or pushed_v > slack_v):
        still.doubted_s = 0.0
    elif coasts or 0 < still.doubted_s < still.age_s - limits.answer_s - loop.direction.delay_s:
        loop.question, loop.by_law = ALIVE, False
    elif still.doubted_s == 0:  # The force may still be on its way.
        still.doubted_s = still.age_s


@compiled
def has_stopped_dead(loop: Loop) -> bool:
    """At speed. The law would then push with all it has."""
    still, speed_m_s = loop.stillness, abs(loop.stillness.velocity_m_s)
    coasted_m = speed_m_s * still.age_s
    return speed_m_s > loop.limits.blind_m_s and coasted_m > _COASTED_BANDS * loop.limits.still_m


@compiled
def blind_m_s(loop: Loop) -> float:
    """The speed that the slider has by now, if the count has frozen."""
    still = loop.stillness
    # Within the doubt of the observer's load, only an output that keeps growing counts.
    growing_m_s = 3 * (still.pushed_m_s - 2 * still.pushed_m / max(still.age_s, 1e-9))
    doubt_m_s = loop.observer.load_gain * loop.limits.still_m * still.age_s
    off_m_s = growing_m_s - still.pushed_m_s
    return still.velocity_m_s + still.pushed_m_s + min(max(off_m_s, -doubt_m_s), doubt_m_s)
