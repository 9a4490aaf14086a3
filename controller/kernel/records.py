"""All that the compiled loop knows, as one record. It lies in memory that the front shares."""

from controller.kernel.laws.records import GAINS, LAW_STATE
from hal.driver import READING
from hal.records import layout
from hal.scaling import COUNTER, QUANTISER

# Keeps what one core writes off the cache lines that the other one does.
_APART = ("u1", (128,))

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

# What follows from the config, the design and the rig. `parameters` fills it in.
LIMITS = layout(
    plant_gain="f8",
    low_v="f8",
    high_v="f8",
    ripple_v="f8",
    low_m="f8",
    high_m="f8",
    travel_slack_m="f8",
    speed_m_s="f8",
    spike_m_s="f8",
    reaction_s="f8",
    following_m="f8",
    response_s="f8",
    saturation_s="f8",
    heat_per_volt_squared="f8",
    thermal_rate="f8",
    jump_m="f8",
    jump_m_s2="f8",
    fading_rate="f8",
    still_m="f8",
    unexplained_v="f8",
    answer_s="f8",
    stale_ns="i8",
    stall_ns="i8",
    miss_share="f8",
    stop_on_lost_rows="i8",
    step_speed="f8",  # the peaks that a raw step of one metre reaches
    step_acceleration="f8",
    variation="f8",
    brake_kd="f8",
    brake_kp="f8",
    brake_lead="f8",
    brake_s="f8",
    rest_m="f8",
    rest_s="f8",
)

INSTRUCTION = layout(
    kind="i8",
    duration_s="f8",
    value="f8",
    tolerance_m="f8",
    timeout_s="f8",
    after_ramp="i8",
    raw="i8",
    relative="i8",
    table_scale_v="f8",
    table_length="i8",
    table_step_ns="i8",
    gains=GAINS,
    limits=LIMITS,
    started_s="f8",  # from here on, written by the loop
    from_m="f8",
    to_m="f8",
    ramp_s="f8",
    timed_out="i8",
)
INSTRUCTION_BYTES = INSTRUCTION.itemsize

CLOCK = layout(
    period_ns="i8",
    real_time="i8",
    spin_ns="i8",  # sleep until this long before the deadline; 0 never sleeps
    wait="i8",
    wait_context="i8",
    anchored="i8",
    slot_ns="i8",
    now_ns="i8",
    elapsed_ns="i8",
    late_ns="i8",
    skipped="i8",
    origin_ns="i8",  # where time_s is 0; -1 to take the next first cycle
)

FEEDBACK = layout(
    reading=READING,
    counter=COUNTER,
    samples="i8",
    stamp_ns="i8",
    measured_m="f8",
    position_m="f8",  # carried forward to now
    velocity_m_s="f8",  # likewise
    filtered_m_s="f8",  # as of the last sample
    velocity_age_s="f8",
    waited_ns="i8",
    rejected_in_row="i8",
    rejected="i8",
    unchanged="i8",
    unseen_m="f8",
    last_speed_m_s="f8",
)

# The same law on the plant that the design believes in: the designed response.
TWIN = layout(
    law=LAW_STATE,
    position_m="f8",
    velocity_m_s="f8",
    estimate_m_s="f8",
    output_v="f8",
    moved_m="f8",
    recent_m="f8",
    forget_rate="f8",
)

REFERENCE = layout(
    target_m="f8",
    shaped_m="f8",
    from_m="f8",
    start_s="f8",
    end_s="f8",
    speed_m_s="f8",  # signed
    rise_s="f8",
    fall_s="f8",
)

INJECTION = layout(
    table="i8",
    length="i8",
    step_ns="i8",
    start_ns="i8",
    fade_s="f8",
    from_scale="f8",
    to_scale="f8",
    scale="f8",
    offset_v="f8",
    now_v="f8",
)

MONITOR = layout(
    heat="f8",  # 1 at the limit; kept from one stretch to the next
    recent_v="f8",  # the largest output that may still be acting
    saturated_s="f8",
    miss_share="f8",
    load_v="f8",
    load_watched_s="f8",
    has_followed="i8",
    still_at_m="f8",
    still_twin_m="f8",
    still_demand_v="f8",
    unanswered_s="f8",
    blind_from_v="f8",  # the integral's share of the output when the count last changed
    blind_s="f8",
    blind_m_s="f8",
    blind_m="f8",  # how far its growth since then should have moved the slider
)

BRAKE = layout(
    anchor_m="f8",
    bias_v="f8",
    give_up_m_s="f8",
    until_s="f8",
    rest_at_m="f8",
    rest_since_s="f8",
    result="i8",
)

TRIP = layout(code="i8", time_s="f8", value="f8", limit="f8")

LOOP = layout(
    # Written from outside while the loop runs.
    stop="i8",
    abandoned="i8",  # the front is gone, so brake briefly
    sent="i8",
    apart_1=_APART,
    rows_taken="i8",
    apart_2=_APART,
    # Written by the loop, and watched from outside.
    rows_given="i8",
    done="i8",
    beats="i8",
    running="i8",
    apart_3=_APART,
    # Set before a stretch of cycles.
    read="i8",
    read_context="i8",
    write="i8",
    write_context="i8",
    ring="i8",
    ring_mask="i8",
    program="i8",
    program_mask="i8",
    pause_when_idle="i8",
    powered="i8",
    gains=GAINS,
    limits=LIMITS,
    # State.
    clock=CLOCK,
    feedback=FEEDBACK,
    quantiser=QUANTISER,
    law=LAW_STATE,
    twin=TWIN,
    reference=REFERENCE,
    injection=INJECTION,
    monitor=MONITOR,
    brake=BRAKE,
    trip=TRIP,
    phase="i8",
    ended="i8",
    completed="i8",
    time_s="f8",
    output_v="f8",
    instruction_begun="i8",
    waiting_until_s="f8",
    quiet_since_s="f8",
    rows_room="i8",  # rows_given may reach this without a new look at rows_taken
    cycles="i8",
    missed="i8",
    rows_lost="i8",
)
