"""The simulated rig's record."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hal.common.inputs import SWITCH_COUNT, Reload
from hal.records import Struct
from sim.settings import FAULT_KINDS, MAX_EVENTS, MOST_MODES, FaultKind

NEVER_NS = 2**62

# The state vector. The last two are inputs, constant over any one stretch of time.
POSITION, VELOCITY, COIL_FORCE, SINE, COSINE, DEMAND, LOAD = range(7)
MOVING_STATES, STATES = 5, 7

# Any interval is a sum of base-32 digits of nanoseconds, each with its own exact transition matrix.
DIGIT_BITS, DIGITS = 5, 6
LONGEST_STRETCH_NS = 2 ** (DIGIT_BITS * DIGITS) - 1


class Transition(Struct):
    matrix: Annotated[NDArray[np.float64], ("f8", (MOVING_STATES, STATES))]
    # Each mode's deflection and its rate: from those two, and from the state vector's forces.
    modes: Annotated[NDArray[np.float64], ("f8", (MOST_MODES, 2, STATES))]


class DelayedWrite(Struct):
    due_ns: int
    force_n: float


TRANSITION_BYTES = Transition.dtype.itemsize
DELAYED_WRITE_BYTES = DelayedWrite.dtype.itemsize


class Amplifier(Struct):
    """Its flaws, as forces."""

    offset_n: float
    dead_band_n: float
    hum_n: float
    hum_rad_s: float
    live: bool  # enabled, plugged in, and written to since


class Mechanics(Struct):
    """What `sim.contact` needs to move the slider in substeps."""

    substep_ns: int
    idle_substep_ns: int  # while the coil is off
    lag_s: float
    stiffness_n_m: float
    drag_n_s_m: float
    sticking_n: float
    breakaway_n: float
    dahl_limit_n: float
    dahl_distance_m: float
    dahl_n: float  # the present friction, positive after moving forward
    cogging_n: float
    cogging_rad_m: float
    droop_per_m2: float
    bounce: float
    buffer_n_m: float  # or 0 for rigid stops
    buffer_n_s_m: float


class Switch(Struct):
    mark: int  # its bit, or 0 if it is not fitted
    at_m: float
    side: float  # -1 or 1: on which it is pressed
    hysteresis_m: float
    bounce_ns: int
    pressed: bool
    still_ns: int  # when it stops bouncing, on the caller's clock


class IndexMark(Struct):
    at_m: float
    beyond_m: float  # where the slider was at the last reading
    reloads: bool
    seen: bool
    count: float
    reload: Reload


class RigState(Struct):
    state: Annotated[NDArray[np.float64], ("f8", (STATES,))]
    flex_m: float  # what the modes add to the position at the encoder
    time_ns: int  # since the first enabling
    origin_ns: int  # that moment on the caller's clock, or -1
    enabled: bool
    held: bool  # by a hand, until the next enabling
    free: bool  # there is no such hand
    bare_mass: bool
    plain_encoder: bool
    plain_amplifier: bool
    per_mass: float
    newtons_per_code: float
    transitions: int  # address of the matrices, or 0 if only a mass is to be moved
    move_in_substeps: int  # that function's address, or 0 if this rig needs none
    low_stop_m: float
    high_stop_m: float
    counts_per_metre: float
    counter_mask: int
    noise_m: float
    random: Annotated[np.uint64, "u8"]
    delay_ns: int
    queue: int
    queue_mask: int
    queue_head: int
    queue_tail: int
    next_load_step: int
    next_load_ns: int
    fault_count: int
    faults_active: int  # one bit for each of FAULT_KINDS
    last_count: float
    last_code: int
    lowest_code: int
    highest_code: int
    lowest_m: float
    highest_m: float
    impact_m_s: float
    period_ns: int
    real_time: bool
    seen_ns: int  # when a free slider was last moved on before the first enabling, or -1
    counter_zero_m: float
    cyclic_error_m: float
    cyclic_rad_m: float
    scale_error: float
    slipped_m: float  # by the faults that are active
    marks: int  # those that it has
    switches: Annotated[Sequence[Switch], (Switch.dtype, (SWITCH_COUNT,))]
    index: IndexMark
    amplifier: Amplifier
    mechanics: Mechanics
    scratch: Annotated[NDArray[np.float64], ("f8", (MOVING_STATES,))]
    mode_count: int
    modes: Annotated[NDArray[np.float64], ("f8", (MOST_MODES, 2))]
    load_step_ns: Annotated[NDArray[np.int64], ("i8", (MAX_EVENTS + 1,))]
    load_step_n: Annotated[NDArray[np.float64], ("f8", (MAX_EVENTS,))]
    fault_bit: Annotated[NDArray[np.int64], ("i8", (MAX_EVENTS,))]
    fault_start_ns: Annotated[NDArray[np.int64], ("i8", (MAX_EVENTS,))]
    fault_end_ns: Annotated[NDArray[np.int64], ("i8", (MAX_EVENTS,))]
    fault_size_m: Annotated[NDArray[np.float64], ("f8", (MAX_EVENTS,))]


class SensorState(Struct):
    """A second instrument, which sees the true position."""

    rig: int
    counts_per_metre: float
    noise_m: float
    random: Annotated[np.uint64, "u8"]


def fault_bit(kind: FaultKind) -> int:
    return 1 << FAULT_KINDS.index(kind)
