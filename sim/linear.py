"""The slider's motion where it touches nothing, exact for forces that are held."""

import math

from hal.native.jit import compiled
from hal.native.memory import record_at
from sim.state import (
    COIL_FORCE,
    COSINE,
    DEMAND,
    DIGIT_BITS,
    LOAD,
    MOVING_STATES,
    POSITION,
    SINE,
    STATES,
    TRANSITION_BYTES,
    VELOCITY,
    RigState,
    Transition,
)


@compiled
def glide(rig: RigState, interval_ns: int) -> None:
    if rig.transitions == 0:
        glide_as_mass(rig, interval_ns)
    else:
        _apply_transitions(rig, interval_ns)


@compiled
def glide_as_mass(rig: RigState, interval_ns: int) -> float:
    """Return the position. The demand comes last in the sum, since it is the last to be known."""
    state, interval_s = rig.state, interval_ns * 1e-9
    m_s_per_n = rig.per_mass * interval_s
    position_m = state[POSITION] + (state[VELOCITY] + 0.5 * m_s_per_n * state[LOAD]) * interval_s
    position_m += 0.5 * m_s_per_n * interval_s * state[DEMAND]
    state[POSITION] = position_m
    state[VELOCITY] += (state[DEMAND] + state[LOAD]) * m_s_per_n
    return float(position_m)


@compiled
def speed_after(distance_m: float, from_m_s: float, to_m_s: float, interval_ns: int) -> float:
    """The speed at `distance_m` into a glide that went from one velocity to the other."""
    acceleration_m_s2 = (to_m_s - from_m_s) / (interval_ns * 1e-9)
    return math.sqrt(max(from_m_s**2 + 2 * acceleration_m_s2 * distance_m, 0.0))


@compiled
def still_modes(rig: RigState) -> None:
    rig.flex_m = 0.0
    for mode in range(rig.mode_count):
        rig.modes[mode, 0] = rig.modes[mode, 1] = 0.0


@compiled
def _ring_modes(rig: RigState, transition: Transition) -> None:
    state, modes, rows = rig.state, rig.modes, transition.modes
    coil_n, demand_n, load_n = state[COIL_FORCE], state[DEMAND], state[LOAD]
    sine_n, cosine_n, total_m = state[SINE], state[COSINE], 0.0
    varies = coil_n != 0 or sine_n != 0 or cosine_n != 0
    for mode in range(rig.mode_count):
        flex_m, flex_m_s = modes[mode, 0], modes[mode, 1]
        for row in range(2):
            swung = rows[mode, row, 0] * flex_m + rows[mode, row, 1] * flex_m_s
            pushed = rows[mode, row, DEMAND] * demand_n + rows[mode, row, LOAD] * load_n
            if varies:
                pushed += rows[mode, row, COIL_FORCE] * coil_n
                pushed += rows[mode, row, SINE] * sine_n + rows[mode, row, COSINE] * cosine_n
            modes[mode, row] = swung + pushed
        total_m += modes[mode, 0]
    rig.flex_m = total_m


@compiled
def _apply_transitions(rig: RigState, interval_ns: int) -> None:
    state, moved = rig.state, rig.scratch
    table = rig.transitions
    while interval_ns:
        digit = interval_ns & ((1 << DIGIT_BITS) - 1)
        if digit:
            transition = record_at(table + digit * TRANSITION_BYTES, Transition)
            _ring_modes(rig, transition)
            matrix = transition.matrix
            for row in range(MOVING_STATES):
                total = 0.0
                for column in range(STATES):
                    total += matrix[row, column] * state[column]
                moved[row] = total
            for row in range(MOVING_STATES):
                state[row] = moved[row]
        interval_ns >>= DIGIT_BITS
        table += TRANSITION_BYTES << DIGIT_BITS
