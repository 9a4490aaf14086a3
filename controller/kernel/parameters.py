"""What the loop is given: gains, limits and instructions. `runtime` fills these records in."""

from collections.abc import Sequence
from typing import Annotated

from controller.kernel.states import State
from controller.systems.law import MOST_PARAMETER_WORDS
from controller.systems.linear import MOST_PARTS, MOST_TONES, Floats
from hal.records import Struct

DELAY_SLOTS = 256
FIT_TERMS = 11
MOST_WINDOWS = MOST_PARTS + 1  # the jerk's, each mode's and a notch's
WINDOW_SLOTS = 1 << 17  # for all of them together

# The observer's two poles, in multiples of the velocity loop's. Together they make a PI controller
# whose zero lies at a fifth of its crossover, behind one pole at 4.6 times that.
FAST_POLE, SLOW_POLE = 10 / 3, 4 / 15
LAG_TIMES_POLE = 0.45  # at most: that much lag leaves the velocity loop stable at half the mass
LOWEST_MODE_HZ = 15.0  # the lowest resonance that needs no stating
RINGING_S = 4 / LOWEST_MODE_HZ  # in which a change of force has shown in the swings
LONGEST_DELAY_S = 0.03  # that needs no stating
FIRST_SAMPLES_S = 3.0  # for a sensor to give a sample: a thermometer may take a second
SOFTEST_RAD_S = 5.0  # a tenth of the frequency at which the loop swings behind that delay


class NominalPlant(Struct):
    """The design's plant, sampled. With no `parts` it is a plain mass."""

    parts: int
    identity: int  # differs if the plant does
    stride: int  # cycles for each slot of the delay line
    delay_slots: float
    steps: Annotated[Floats, ("f8", (MOST_PARTS, 2, 3))]  # `Plant.sampled_parts`
    flex_m_v: Annotated[Floats, ("f8", (MOST_PARTS,))]  # each mode's deflection at rest
    rigid_share: float  # of the position at rest; the modes' deflection is the rest


class Window(Struct):
    """A moving average, whose weights fall by `decay` in each cycle."""

    cycles: int
    decay: float
    oldest: float  # decay ** cycles
    fraction: float  # of one cycle more
    per_weight: float


class Tone(Struct):
    """`systems.linear.Tone`, for one cycle."""

    rad_s: float
    weight: float
    kept: float
    gain: Annotated[Floats, ("f8", (2,))]
    steering_per_s: float
    faint_v: float  # A force that moves the slider by a count tells little of its frequency.
    most_v: float


class Cancel(Struct):
    is_on: int
    dead_band_v: float
    offset_v: float
    dither_v: float
    friction_v: float
    per_distance_m: float
    sticking_v: float
    tone_count: int
    tones: Annotated[Sequence[Tone], (Tone.dtype, (MOST_TONES,))]


class Gains(Struct):
    """A law's parameters, and those of the filters around it."""

    law: Annotated[int, "u8"]  # its place among the installed ones; unsigned indexes faster
    winds_up: int
    velocity_filter_s: float
    notch_cut: float
    notch_a1: float
    notch_a2: float
    values: Annotated[Floats, ("f8", (MOST_PARAMETER_WORDS,))]
    cancel: Cancel
    plant: NominalPlant
    window_count: int
    windows: Annotated[Sequence[Window], (Window.dtype, (MOST_WINDOWS,))]
    tail_cycles: int  # from a profile's last force until the windows and the delay are empty


class Envelope(Struct):
    """One row of `states.TABLE`, in numbers."""

    steers: int
    checks: int
    speed_m_s: float
    adds_entry_speed: int
    force_v: float
    needs_polarity: int  # or else the force stays small
    time_s: float
    margin_m: float  # past the travel, or into a pressed switch


class Limits(Struct):
    """What follows from the config, the design and the rig."""

    # The plant and what it can take.
    plant_gain: float
    spring_v_m: float
    drag_v_s_m: float
    start_v: float  # what holds the stated load
    low_v: float
    high_v: float
    small_v: float  # more is a large force
    ripple_v: float
    low_m: float
    high_m: float
    speed_m_s: float
    heat_per_volt_squared: float
    thermal_rate: float
    has_switches: int
    # The designed response.
    response_s: float
    reaction_s: float
    yielding_s2: float  # the way that a step of load moves the slider, over its acceleration
    following_m: float
    saturation_s: float
    least_swing_m: float  # that is called an oscillation
    step_speed: float  # the peaks that a raw step of one metre reaches
    step_acceleration: float
    variation: float
    # The host.
    stale_ns: int
    stall_ns: int
    miss_share: float
    stop_on_lost_rows: int
    # The encoder.
    update_s: float  # between samples
    lag_s: float  # from a sample to the force that answers it
    stamp_doubt_s: float
    flicker_m: float  # what rounding and noise make of a still slider
    still_m: float
    departure_m: float
    spike_m_s: float
    jump_m: float
    hidden_m_s: float  # the speed that a still count may hide before it is tested
    answer_s: float
    # The feedback test.
    answer_m: float
    test_cycles: int
    least_test_v: float
    most_test_v: float
    # The polarity test.
    pulse_s: float
    pulse_m: float
    least_pulse_v: float
    most_pulse_v: float
    # Homing and ending.
    homes: int
    has_flexure: int  # a stated spring that takes a light load gently
    velocity_loop_rad_s: float
    parking_m_s: float
    sliding_m_s2: float  # a weaker pull needs no parking
    rest_m: float
    rest_s: float
    standstill_m: float
    standstill_s: float
    ending_s: float  # from the wish to stop until the coil is off, whatever happens
    envelopes: Annotated[Sequence[Envelope], (Envelope.dtype, (len(State),))]


class Point(Struct):
    """One cycle of a path, counted from its start."""

    way_m: float
    output_v: float  # the feed-forward
    learned_v: float  # what the real slider needs beyond that


class Instruction(Struct):
    kind: int
    halts: int  # of an order: how many had come before it
    points: int
    value: float
    relative: int
    duration_s: float
    timeout_s: float
    tolerance_m: float
    after_move: int
    judged: int  # its rows are a measurement, which no routine test pulse may disturb
    shape: int
    speed_m_s: float
    acceleration_m_s2: float
    table_scale_v: float
    table_length: int
    table_step_ns: int
    most_v: float
    touch_v: float
    inputs: int
    released: int
    passes: int  # the limit switches that do not trip meanwhile
    switch_off: int
    at_model: int
    located: int
    gains: Gains
    limits: Limits
    # Written by the loop.
    started_s: float
    from_m: float
    to_m: float
    ramp_s: float
    timed_out: int
    ended_by: int
    found_v: float
    is_blurred: int  # The slider was swinging as the switch closed.
    delay_s: float


INSTRUCTION_BYTES, POINT_BYTES = Instruction.dtype.itemsize, Point.dtype.itemsize
