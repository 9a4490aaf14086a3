"""The designed response: the running law, on the nominal plant.

It shares the loop's reference, limits and stalls, so only the rig itself can make the two differ.
A plain mass moves by the time that has passed. Any other plant moves by whole periods.
"""

from controller.kernel.filters import filter_velocity, flushed, notch
from controller.kernel.nominal_plant import move_mass, move_parts, rest_plant
from controller.kernel.observer import spring_v
from controller.kernel.pacing import slots_passed
from controller.kernel.parameters import Instruction
from controller.kernel.planning import LEAST_SPARE_SHARE
from controller.kernel.records import Loop
from controller.kernel.steering import hand_over, limit, start_law, steer_v
from hal.native.jit import compiled, rarely


@compiled
def start_model(loop: Loop) -> None:
    """At rest where the slider is."""
    model, position_m = loop.model, loop.feedback.position_m
    pause_model(loop)
    model.estimate_m_s = model.recent_m = 0.0
    model.forget_rate = 0.5 / loop.limits.response_s
    model.output_v = spring_v(loop, position_m)
    rest_plant(loop.gains.plant, model.plant, position_m, model.output_v)
    start_law(loop, model.law, position_m, model.output_v)


@compiled
def pause_model(loop: Loop) -> None:
    model = loop.model
    model.output_v = model.velocity_m_s = model.moved_m = model.gained_m_s = 0.0


@compiled
def resume_model(loop: Loop) -> None:
    model = loop.model
    model.velocity_m_s = model.plant.velocity_m_s
    # Or for one cycle, all that holds a spring would count as an unanswered push.
    model.output_v = spring_v(loop, model.plant.position_m)


@compiled
def retune_model(loop: Loop, new: Instruction) -> float:
    """Hand over to gains that may be for another plant. Return what that adds to the output."""
    model, position_m = loop.model, loop.model.plant.position_m
    added_v = (new.limits.spring_v_m - loop.limits.spring_v_m) * position_m
    hand_over(loop, new.gains, model.law, position_m, model.estimate_m_s, added_v)
    model.output_v += added_v
    if new.gains.plant.identity != loop.gains.plant.identity:
        rest_plant(new.gains.plant, model.plant, position_m, model.output_v)
        model.plant.velocity_m_s = model.plant.parts[0, 1] = model.velocity_m_s
    return added_v


@compiled
def move_model(loop: Loop, elapsed_s: float) -> None:
    model, plant, before_m = loop.model, loop.model.plant, loop.model.plant.position_m
    if loop.gains.plant.parts:
        rarely()
        for _ in range(slots_passed(loop.clock)):
            move_parts(loop.gains.plant, plant, model.output_v)
    else:
        move_mass(plant, loop.limits.plant_gain * model.output_v, elapsed_s)
    model.moved_m = plant.position_m - before_m
    model.gained_m_s = plant.velocity_m_s - model.velocity_m_s
    model.velocity_m_s = plant.velocity_m_s


@compiled
def steer_model(loop: Loop, elapsed_s: float) -> None:
    model, gains = loop.model, loop.gains
    if gains.plant.parts:
        rarely()
        elapsed_s = (1 + loop.clock.skipped) * loop.clock.period_ns * 1e-9
    model.estimate_m_s = filter_velocity(gains, model.estimate_m_s, model.moved_m, elapsed_s)
    kept = max(1.0 - model.forget_rate * elapsed_s, 0.0)
    model.recent_m = flushed(model.recent_m * kept + abs(model.moved_m))
    wanted_v = steer_v(loop, model.law, model.plant.position_m, model.estimate_m_s, elapsed_s)
    wanted_v = notch(gains, model.law, wanted_v) + (loop.injection.now_v + loop.trajectory.path_v)
    # It carries no load, so it gets what the load leaves of the coil's range.
    limits, load_v = loop.limits, loop.observer.standing_v
    low_v = min(limits.low_v - load_v, LEAST_SPARE_SHARE * limits.low_v)
    high_v = max(limits.high_v - load_v, LEAST_SPARE_SHARE * limits.high_v)
    model.output_v = limit(model.law, wanted_v, low_v, high_v, 0.0)
