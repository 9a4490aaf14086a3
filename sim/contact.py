"""The slider's motion with friction, cogging, droop, end stops and hum.

Over one substep each of them is a held force, so the rest of the motion stays exact. A substep ends
early where the slider meets a stop, or halts and may stick.
"""

import math

from hal.native.jit import compiled, entry
from sim.linear import glide, speed_after
from sim.state import (
    COIL_FORCE,
    COSINE,
    DEMAND,
    LOAD,
    POSITION,
    SINE,
    VELOCITY,
    Mechanics,
    RigState,
    fault_bit,
)

_BLOCKED = fault_bit("blocked")
# Bounces shrink without end. One that would be over sooner than this is the last.
_SHORTEST_FLIGHT_S = 50e-6
_NO_FORCE_N = 1e-15


@compiled
def is_clamped(rig: RigState) -> bool:
    return (rig.held | rig.faults_active & _BLOCKED) != 0


@entry(RigState, "i8")
def move_in_substeps(rig: RigState, until_ns: int) -> int:
    """Called by address, so that a rig without substeps neither compiles nor carries this."""
    state, mechanics = rig.state, rig.mechanics
    longest_ns = mechanics.substep_ns if rig.amplifier.live else mechanics.idle_substep_ns
    if is_clamped(rig):
        state[VELOCITY] = 0.0
    while rig.time_ns < until_ns:
        step_ns = min(until_ns - rig.time_ns, longest_ns)
        before_m, before_m_s = state[POSITION], state[VELOCITY]
        smooth_n = _smooth_force(rig, step_ns)
        net_n = smooth_n + _elastic_force(rig, smooth_n, 0)
        way = math.copysign(1.0, before_m_s if before_m_s else net_n)
        rests = before_m_s == 0 and _is_restrained(rig, net_n)
        halts, acceleration_m_s2 = False, 0.0
        if rests:
            contact_n = -smooth_n
            if _nothing_varies(rig):
                step_ns = until_ns - rig.time_ns
        else:
            rubbing_n = -way * mechanics.sticking_n
            acceleration_m_s2 = (net_n + rubbing_n) * rig.per_mass
            step_ns, halts = _until_event(rig, acceleration_m_s2, step_ns)
            contact_n = rubbing_n + _elastic_force(rig, smooth_n + rubbing_n, step_ns)

        _glide_with(rig, contact_n, step_ns)
        if rests:
            state[POSITION], state[VELOCITY] = before_m, 0.0
        else:
            if halts or (mechanics.breakaway_n and way * state[VELOCITY] < 0):
                state[VELOCITY] = 0.0
            _meet_stops(rig, before_m, before_m_s, acceleration_m_s2, step_ns)
            mechanics.dahl_n = _dahl_after(mechanics, state[POSITION] - before_m)
        rig.lowest_m = min(rig.lowest_m, state[POSITION])
        rig.highest_m = max(rig.highest_m, state[POSITION])
        rig.time_ns += step_ns
    return 0


@compiled
def _glide_with(rig: RigState, contact_n: float, step_ns: int) -> None:
    state = rig.state
    demand_n, load_n = state[DEMAND], state[LOAD]
    state[DEMAND] += _hum(rig, step_ns)
    state[LOAD] += contact_n
    glide(rig, step_ns)
    state[DEMAND], state[LOAD] = demand_n, load_n


@compiled
def _hum(rig: RigState, step_ns: int) -> float:
    amplifier = rig.amplifier
    if not (amplifier.live and amplifier.hum_n):
        return 0.0
    return amplifier.hum_n * math.sin(amplifier.hum_rad_s * (rig.time_ns + step_ns / 2) * 1e-9)


@compiled
def _coil_force(rig: RigState, step_ns: int) -> float:
    """Its mean over the substep."""
    coil_n: float = rig.state[DEMAND] + _hum(rig, step_ns)
    if rig.mechanics.lag_s:
        lags = max(step_ns, 1) * 1e-9 / rig.mechanics.lag_s
        coil_n += (coil_n - rig.state[COIL_FORCE]) * math.expm1(-lags) / lags
    return coil_n


@compiled
def _smooth_force(rig: RigState, step_ns: int) -> float:
    """All that `glide` applies by itself."""
    state, mechanics, coil_n = rig.state, rig.mechanics, _coil_force(rig, step_ns)
    cable_n = mechanics.stiffness_n_m * state[POSITION] + mechanics.drag_n_s_m * state[VELOCITY]
    return float(coil_n + state[LOAD] + state[SINE] - cable_n)


@compiled
def _elastic_force(rig: RigState, other_n: float, step_ns: int) -> float:
    """All that depends on the place, halfway through the substep."""
    state, mechanics = rig.state, rig.mechanics
    half_s = 0.5e-9 * step_ns
    ahead_m = state[VELOCITY] * half_s
    force_n = -_dahl_after(mechanics, ahead_m)
    middle_m = state[POSITION] + ahead_m
    if mechanics.cogging_n:
        force_n += mechanics.cogging_n * math.sin(mechanics.cogging_rad_m * middle_m)
    if mechanics.droop_per_m2:
        force_n -= min(mechanics.droop_per_m2 * middle_m**2, 1.0) * _coil_force(rig, step_ns)
    depth_m = middle_m - _between_stops(rig, middle_m)
    if mechanics.buffer_n_m and depth_m:
        # The damper sees the speed that its own force leaves.
        m_s_per_n = half_s * rig.per_mass
        unchecked_m_s = state[VELOCITY] + (other_n + force_n) * m_s_per_n
        buffer_n = mechanics.buffer_n_m * depth_m + mechanics.buffer_n_s_m * unchecked_m_s
        if buffer_n * depth_m > 0:  # It cannot pull.
            force_n -= buffer_n / (1 + mechanics.buffer_n_s_m * m_s_per_n)
    return force_n


@compiled
def _dahl_after(mechanics: Mechanics, moved_m: float) -> float:
    if not mechanics.dahl_limit_n:
        return 0.0
    to_go_n = math.copysign(mechanics.dahl_limit_n, moved_m) - mechanics.dahl_n
    return mechanics.dahl_n - to_go_n * math.expm1(-abs(moved_m) / mechanics.dahl_distance_m)


@compiled
def _is_restrained(rig: RigState, net_n: float) -> bool:
    """Whether a slider that is still stays so."""
    if is_clamped(rig) or abs(net_n) <= rig.mechanics.breakaway_n:
        return True
    position_m: float = rig.state[POSITION]
    on_stop = position_m >= rig.high_stop_m if net_n > 0 else position_m <= rig.low_stop_m
    return on_stop and not rig.mechanics.buffer_n_m


@compiled
def _nothing_varies(rig: RigState) -> bool:
    """So that hours of lying on a stop with the coil off take no time to catch up with."""
    state = rig.state
    coil_n: float = abs(state[DEMAND]) + abs(state[COIL_FORCE])
    return not (rig.amplifier.live or state[SINE] or state[COSINE] or coil_n > _NO_FORCE_N)


@compiled
def _until_event(rig: RigState, acceleration_m_s2: float, step_ns: int) -> tuple[int, bool]:
    """The substep cut short at the first event, and whether that is a halt."""
    position_m, velocity_m_s = rig.state[POSITION], rig.state[VELOCITY]
    stop_s = min(
        _time_to_cover(rig.high_stop_m - position_m, velocity_m_s, acceleration_m_s2),
        _time_to_cover(position_m - rig.low_stop_m, -velocity_m_s, -acceleration_m_s2),
    )
    halt_s = math.inf
    if rig.mechanics.breakaway_n and velocity_m_s * acceleration_m_s2 < 0:
        halt_s = -velocity_m_s / acceleration_m_s2
    event_ns = min(stop_s, halt_s) * 1e9
    if event_ns < step_ns:
        return int(event_ns) + 1, halt_s < stop_s
    return step_ns, False


@compiled
def _time_to_cover(gap_m: float, speed_m_s: float, acceleration_m_s2: float) -> float:
    """Speed and acceleration count towards the gap's far side."""
    arrival_squared = speed_m_s**2 + 2 * acceleration_m_s2 * gap_m
    if gap_m < 0 or arrival_squared <= 0:
        return math.inf
    if speed_m_s > 0:
        return 2 * gap_m / (speed_m_s + math.sqrt(arrival_squared)) if gap_m else math.inf
    if acceleration_m_s2 > 0:
        return (math.sqrt(arrival_squared) - speed_m_s) / acceleration_m_s2
    return math.inf


@compiled
def _between_stops(rig: RigState, position_m: float) -> float:
    return min(max(position_m, rig.low_stop_m), rig.high_stop_m)


@compiled
def _meet_stops(
    rig: RigState, before_m: float, before_m_s: float, acceleration_m_s2: float, step_ns: int
) -> None:
    state, mechanics = rig.state, rig.mechanics
    stop_m = _between_stops(rig, state[POSITION])
    if stop_m == state[POSITION]:
        return
    way = math.copysign(1.0, state[POSITION] - stop_m)
    if mechanics.buffer_n_m and way * (before_m - stop_m) > 0:
        return  # It was in the buffer already.
    impact_m_s = speed_after(stop_m - before_m, before_m_s, state[VELOCITY], step_ns)
    rig.impact_m_s = max(rig.impact_m_s, impact_m_s)
    if not mechanics.buffer_n_m:
        rebound_m_s = mechanics.bounce * impact_m_s
        flies = 2 * rebound_m_s > way * acceleration_m_s2 * _SHORTEST_FLIGHT_S
        state[POSITION] = stop_m
        state[VELOCITY] = -way * rebound_m_s if flies and rebound_m_s else 0.0
