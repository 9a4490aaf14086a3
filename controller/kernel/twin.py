"""The designed response: the running law, on the plant that the design believes in.

It shares the loop's reference, limits and stalls, so only the rig itself can make the two differ.
A plain mass moves by the time that has passed. Any other plant moves by whole periods.
"""

from controller.kernel.filters import MOST_CATCHING_UP, filter_velocity, flushed, notch
from controller.kernel.ramp import LEAST_SPARE_SHARE
from controller.kernel.records import DELAY_SLOTS, Believed, Gains, Loop, Twin
from controller.kernel.steering import hand_over, limit, start_law, steer_v
from hal.native.jit import compiled, rarely


@compiled
def start_twin(loop: Loop) -> None:
    twin = loop.twin
    twin.position_m = loop.feedback.position_m
    twin.velocity_m_s = twin.estimate_m_s = twin.recent_m = 0.0
    twin.forget_rate = 0.5 / loop.limits.response_s
    twin.output_v = _holding_v(loop.gains.plant, twin.position_m)
    _rest_parts(twin, loop.gains.plant)
    start_law(loop, twin.law, twin.position_m, twin.output_v)


@compiled
def retune_twin(loop: Loop, new: Gains) -> float:
    """Hand over to gains that may believe in another plant. Return what that adds to the output."""
    twin, old = loop.twin, loop.gains.plant
    added_v = _holding_v(new.plant, twin.position_m) - _holding_v(old, twin.position_m)
    hand_over(loop, new, twin.law, twin.position_m, twin.estimate_m_s, added_v)
    twin.output_v += added_v
    if new.plant.identity != old.identity:
        _rest_parts(twin, new.plant)
    return added_v


@compiled
def _holding_v(plant: Believed, position_m: float) -> float:
    if plant.holding_v_m == 0:
        return 0.0
    compliance_m_v = 1 / plant.holding_v_m
    for part in range(1, plant.parts):
        compliance_m_v += plant.flex_m_v[part]
    return position_m / compliance_m_v


@compiled
def _rest_parts(twin: Twin, plant: Believed) -> None:
    if plant.parts == 0:
        return
    twin.parts[0, 0], twin.parts[0, 1] = twin.position_m, twin.velocity_m_s
    for part in range(1, plant.parts):
        twin.parts[part, 0], twin.parts[part, 1] = plant.flex_m_v[part] * twin.output_v, 0.0
        twin.parts[0, 0] -= twin.parts[part, 0]
    for slot in range(DELAY_SLOTS):
        twin.line_v[slot] = twin.output_v


@compiled
def move_twin(loop: Loop, elapsed_s: float) -> None:
    twin = loop.twin
    if loop.gains.plant.parts:
        rarely()
        before_m = twin.position_m
        for _ in range(min(1 + loop.clock.skipped, MOST_CATCHING_UP)):
            _move_parts(twin, loop.gains.plant)
        twin.moved_m = twin.position_m - before_m
        return
    gained_m_s = loop.limits.plant_gain * twin.output_v * elapsed_s
    twin.moved_m = (twin.velocity_m_s + 0.5 * gained_m_s) * elapsed_s
    twin.position_m += twin.moved_m
    twin.velocity_m_s += gained_m_s


@compiled
def _move_parts(twin: Twin, plant: Believed) -> None:
    arriving_v, parts, steps = _delayed_v(twin, plant), twin.parts, plant.steps
    position_m = 0.0
    for part in range(plant.parts):
        place_m, speed_m_s = parts[part, 0], parts[part, 1]
        for row in range(2):
            coasted = steps[part, row, 0] * place_m + steps[part, row, 1] * speed_m_s
            parts[part, row] = flushed(coasted + steps[part, row, 2] * arriving_v)
        position_m += parts[part, 0]
    twin.position_m, twin.velocity_m_s = position_m, parts[0, 1]


@compiled
def _delayed_v(twin: Twin, plant: Believed) -> float:
    """A long delay keeps only every `stride`th output, and draws straight lines between them."""
    twin.cycle += 1
    if twin.cycle >= plant.stride:
        twin.cycle, twin.slot = 0, twin.slot + 1
        twin.line_v[twin.slot & (DELAY_SLOTS - 1)] = twin.output_v
    back = plant.delay_slots - twin.cycle / plant.stride
    newer = twin.slot - int(back)
    newer_v: float = twin.line_v[newer & (DELAY_SLOTS - 1)]
    older_v: float = twin.line_v[(newer - 1) & (DELAY_SLOTS - 1)]
    return newer_v + (back - int(back)) * (older_v - newer_v)


@compiled
def steer_twin(loop: Loop, elapsed_s: float) -> None:
    """All that the checks do not need in this cycle, so that it can follow the write."""
    twin, gains = loop.twin, loop.gains
    if gains.plant.parts:
        elapsed_s = (1 + loop.clock.skipped) * loop.clock.period_ns * 1e-9
    twin.velocity_m_s = flushed(twin.velocity_m_s)
    twin.estimate_m_s = filter_velocity(gains, twin.estimate_m_s, twin.moved_m, elapsed_s)
    kept = max(1.0 - twin.forget_rate * elapsed_s, 0.0)
    twin.recent_m = flushed(twin.recent_m * kept + abs(twin.moved_m))
    wanted_v = steer_v(loop, twin.law, twin.position_m, twin.estimate_m_s, elapsed_s)
    wanted_v = notch(gains, twin.law, wanted_v) + (loop.injection.now_v + twin.law.path.output_v)
    # It carries no load, so it gets what the load leaves of the coil's range.
    limits, load_v = loop.limits, loop.monitor.load_v
    low_v = min(limits.low_v - load_v, LEAST_SPARE_SHARE * limits.low_v)
    high_v = max(limits.high_v - load_v, LEAST_SPARE_SHARE * limits.high_v)
    twin.output_v = limit(twin.law, wanted_v, low_v, high_v, 0.0)
