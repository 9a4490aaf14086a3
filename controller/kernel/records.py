"""All that the compiled loop knows, as one record. It lies in memory that the front shares."""

from typing import Annotated

from controller.law import MOST_PARAMETER_WORDS, MOST_STATE_WORDS, Signals
from controller.linear import MOST_PARTS, Floats
from hal.driver import Reading
from hal.records import Struct
from hal.scaling import Counter, Quantiser

# Keeps what one core writes off the cache lines that the other one does.
_Apart = Annotated[bytes, ("u1", (128,))]
MOST_LAWS = 32
_Addresses = Annotated[list[int], ("i8", (MOST_LAWS,))]

# Why the loop tripped; 0 means that it did not. `trips` puts them into words.
(
    TRAVEL,
    OVERSPEED,
    FOLLOWING_ERROR,
    SATURATION,
    COIL_HEAT,
    ENCODER_FROZEN,
    ENCODER_STALE,
    ENCODER_JUMP,
    NON_FINITE,
    ENCODER_ERROR,
    COIL_ERROR,
    CLOCK_ERROR,
    STALL,
    MISS_RATE,
    ROWS_LOST,
) = range(1, 16)

# How the motion ended.
CUT, AT_REST, TIMED_OUT, ABANDONED = range(4)

# What an instruction does: see `program`.
WAIT, WAIT_QUIET, MOVE, RETUNE, INJECT, END = range(6)


DELAY_SLOTS = 256


class Believed(Struct):
    """The design's plant, for the designed response. All zeros stand for a plain mass."""

    parts: int
    identity: int  # differs if the plant does
    holding_v_m: float  # what the spring takes
    stride: int  # cycles for each slot of the delay line
    delay_slots: float
    steps: Annotated[Floats, ("f8", (MOST_PARTS, 2, 3))]  # `Plant.sampled_parts`
    flex_m_v: Annotated[Floats, ("f8", (MOST_PARTS,))]  # each mode's deflection at rest


class Gains(Struct):
    """A law's parameters, and those of the filters around it."""

    law: int  # its place among the installed ones
    winds_up: int
    velocity_filter_s: float
    notch_cut: float
    notch_a1: float
    notch_a2: float
    values: Annotated[Floats, ("f8", (MOST_PARAMETER_WORDS,))]
    plant: Believed


class Steering(Struct):
    """A law's state, and that of the notch and the limit behind it."""

    signals: Signals
    saturated: int  # -1, 0 or 1
    clipped_v: float
    notch_in_1: float
    notch_in_2: float
    notch_band_1: float
    notch_band_2: float
    state: Annotated[list[float], ("f8", (MOST_STATE_WORDS,))]


# What follows from the config, the design and the rig. `parameters` fills it in.


class Limits(Struct):
    plant_gain: float
    low_v: float
    high_v: float
    ripple_v: float
    low_m: float
    high_m: float
    travel_slack_m: float
    speed_m_s: float
    spike_m_s: float
    reaction_s: float
    following_m: float
    response_s: float
    saturation_s: float
    heat_per_volt_squared: float
    thermal_rate: float
    jump_m: float
    jump_m_s2: float
    fading_rate: float
    still_m: float
    unexplained_v: float
    answer_s: float
    stale_ns: int
    stall_ns: int
    miss_share: float
    stop_on_lost_rows: int
    step_speed: float  # the peaks that a raw step of one metre reaches
    step_acceleration: float
    variation: float
    brake_kd: float
    brake_kp: float
    brake_lead: float
    brake_s: float
    rest_m: float
    rest_s: float


class Instruction(Struct):
    kind: int
    duration_s: float
    value: float
    tolerance_m: float
    timeout_s: float
    after_ramp: int
    raw: int
    relative: int
    table_scale_v: float
    table_length: int
    table_step_ns: int
    gains: Gains
    limits: Limits
    started_s: float  # from here on, written by the loop
    from_m: float
    to_m: float
    ramp_s: float
    timed_out: int


INSTRUCTION_BYTES = Instruction.dtype.itemsize


class Clock(Struct):
    period_ns: int
    real_time: int
    spin_ns: int  # sleep until this long before the deadline; 0 never sleeps
    wait: int
    wait_context: int
    anchored: int
    slot_ns: int
    now_ns: int
    elapsed_ns: int
    late_ns: int
    skipped: int
    origin_ns: int  # where time_s is 0; -1 to take the next first cycle


class Feedback(Struct):
    reading: Reading
    counter: Counter
    samples: int
    stamp_ns: int
    measured_m: float
    position_m: float  # carried forward to now
    velocity_m_s: float  # likewise
    filtered_m_s: float  # as of the last sample
    velocity_age_s: float
    waited_ns: int
    rejected_in_row: int
    rejected: int
    unchanged: int
    unseen_m: float
    last_speed_m_s: float


# The same law on the plant that the design believes in: the designed response.


class Twin(Struct):
    law: Steering
    position_m: float
    velocity_m_s: float
    estimate_m_s: float
    output_v: float
    moved_m: float
    recent_m: float
    forget_rate: float
    cycle: int  # within the newest slot
    slot: int
    parts: Annotated[Floats, ("f8", (MOST_PARTS, 2))]  # position and velocity of each
    line_v: Annotated[Floats, ("f8", (DELAY_SLOTS,))]  # the outputs on their way


class Reference(Struct):
    target_m: float
    shaped_m: float
    from_m: float
    start_s: float
    end_s: float
    speed_m_s: float  # signed
    rise_s: float
    fall_s: float


class Injection(Struct):
    table: int
    length: int
    step_ns: int
    start_ns: int
    fade_s: float
    from_scale: float
    to_scale: float
    scale: float
    offset_v: float
    now_v: float


class Monitor(Struct):
    heat: float  # 1 at the limit; kept from one stretch to the next
    recent_v: float  # the largest output that may still be acting
    saturated_s: float
    miss_share: float
    load_v: float
    load_watched_s: float
    has_followed: int
    still_at_m: float
    still_twin_m: float
    still_demand_v: float
    unanswered_s: float
    blind_from_v: float  # the integral's share of the output when the count last changed
    blind_s: float
    blind_m_s: float
    blind_m: float  # how far its growth since then should have moved the slider


class Brake(Struct):
    anchor_m: float
    bias_v: float
    give_up_m_s: float
    until_s: float
    rest_at_m: float
    rest_since_s: float
    result: int


class Trip(Struct):
    code: int
    time_s: float
    value: float
    limit: float


class Loop(Struct):
    # Written from outside while the loop runs.
    stop: int
    abandoned: int  # the front is gone, so brake briefly
    sent: int
    apart_1: _Apart
    rows_taken: int
    apart_2: _Apart
    # Written by the loop, and watched from outside.
    rows_given: int
    done: int
    beats: int
    running: int
    apart_3: _Apart
    # Set before a stretch of cycles.
    read: int
    read_context: int
    write: int
    write_context: int
    ring: int
    ring_mask: int
    program: int
    program_mask: int
    law_step: _Addresses
    law_take_over: _Addresses
    pause_when_idle: int
    powered: int
    gains: Gains
    limits: Limits
    # State.
    clock: Clock
    feedback: Feedback
    quantiser: Quantiser
    law: Steering
    twin: Twin
    reference: Reference
    injection: Injection
    monitor: Monitor
    brake: Brake
    trip: Trip
    phase: int
    ended: int
    completed: int
    time_s: float
    output_v: float
    instruction_begun: int
    waiting_until_s: float
    quiet_since_s: float
    rows_room: int  # rows_given may reach this without a new look at rows_taken
    cycles: int
    missed: int
    rows_lost: int
