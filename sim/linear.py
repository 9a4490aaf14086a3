"""The slider's motion where it touches nothing, exact for forces that are held."""

import math

from hal.native.jit import compiled
from hal.native.memory import record_at
from sim.state import (
    DEMAND,
    DIGIT_BITS,
    LOAD,
    MOVING_STATES,
    POSITION,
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
def glide_as_mass(rig: RigState, interval_ns: int) -> None:
    state, interval_s = rig.state, interval_ns * 1e-9
    gained_m_s = (state[DEMAND] + state[LOAD]) * (rig.per_mass * interval_s)
    state[POSITION] += (state[VELOCITY] + 0.5 * gained_m_s) * interval_s
    state[VELOCITY] += gained_m_s


@compiled
def speed_after(distance_m: float, from_m_s: float, to_m_s: float, interval_ns: int) -> float:
    """The speed at `distance_m` into a glide that went from one velocity to the other."""
    acceleration_m_s2 = (to_m_s - from_m_s) / (interval_ns * 1e-9)
    return math.sqrt(max(from_m_s**2 + 2 * acceleration_m_s2 * distance_m, 0.0))


@compiled
def _apply_transitions(rig: RigState, interval_ns: int) -> None:
    state, moved = rig.state, rig.scratch
    table = rig.transitions
    while interval_ns:
        digit = interval_ns & ((1 << DIGIT_BITS) - 1)
        if digit:
            matrix = record_at(table + digit * TRANSITION_BYTES, Transition).matrix
            for row in range(MOVING_STATES):
                total = 0.0
                for column in range(STATES):
                    total += matrix[row, column] * state[column]
                moved[row] = total
            for row in range(MOVING_STATES):
                state[row] = moved[row]
        interval_ns >>= DIGIT_BITS
        table += TRANSITION_BYTES << DIGIT_BITS
