"""All that the compiled loop knows, as one record. It lies in memory that the front shares."""

from typing import Annotated

from controller.systems.law import MOST_PARAMETER_WORDS, MOST_STATE_WORDS, Signals
from controller.systems.linear import MOST_PARTS, Floats
from hal.driver import Reading
from hal.records import Struct
from hal.scaling import Counter, Quantiser

# Keeps what one core writes off the cache lines that the other one does.
_Apart = Annotated[bytes, ("u1", (128,))]
MOST_LAWS = 32
_Addresses = Annotated[list[int], ("i8", (MOST_LAWS,))]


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

    law: Annotated[int, "u8"]  # its place among the installed ones; unsigned indexes faster
    winds_up: int
    velocity_filter_s: float
    notch_cut: float
    notch_a1: float
    notch_a2: float
    values: Annotated[Floats, ("f8", (MOST_PARAMETER_WORDS,))]
    plant: Believed


class Path(Struct):
    """The sum of all profiled moves since the law started, which is kept from the law."""

    shift_m: float  # taken off the reference
    position_m: float
    velocity_m_s: float  # as the filter shows it
    output_v: float  # the feed-forward


class Steering(Struct):
    """A law's state, and that of the notch and the limit behind it."""

    signals: Signals
    path: Path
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
    spring_v_m: float
    start_v: float  # what holds the stated load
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
    stale_ns: int
    stall_ns: int
    miss_share: float
    stop_on_lost_rows: int
    has_switches: int
    step_speed: float  # the peaks that a raw step of one metre reaches
    step_acceleration: float
    variation: float
    # Believing the count.
    update_s: float  # between samples
    lag_s: float  # from a sample to the force that answers it
    jump_m: float
    stamp_doubt_s: float
    still_m: float
    departure_m: float
    blind_m_s: float
    answer_s: float
    # Asking the rig.
    firm_v: float  # more is a large force
    answer_m: float
    nudge_cycles: int
    least_nudge_v: float
    most_nudge_v: float
    pulse_s: float
    pulse_m: float
    least_pulse_v: float
    most_pulse_v: float
    # Holding, creeping and ending without the law.
    guard_rad_s: float
    rest_m: float
    rest_m_s: float
    rest_s: float
    tail_m: float
    tail_s: float
    homing_m_s: float  # 0 without `homing`
    falling_v: float  # a smaller load needs no parking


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
    most_v: float
    touch_v: float
    speed_m_s: float
    marks: int
    released: int
    gains: Gains
    limits: Limits
    started_s: float  # from here on, written by the loop
    from_m: float
    to_m: float
    ramp_s: float
    timed_out: int
    ended_by: int
    found_v: float
    delay_s: float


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
    gap_ns: int  # between the last two samples
    waited_ns: int
    rejected: int
    doubted: int  # samples in a row
    first_surprise_m: float
    first_surprise_s: float
    last_surprise_m: float
    last_surprise_s: float
    leeway_m: float
    leeway_until_ns: int


class Observer(Struct):
    speed_gain: float
    load_gain: float
    volts_gain: float
    velocity_m_s: float  # as of the last sample
    gained_m_s: float  # since then
    load_v: float  # the output that leaves the speed as it is
    behind_m: float
    closing_m_s: float


class Stillness(Struct):
    """Since the count last left its band."""

    at_m: float
    last_m: float
    age_s: float
    look_s: float
    load_v: float
    velocity_m_s: float
    pushed_m_s: float  # what the output beyond `load_v` should have added
    pushed_m: float
    doubted_s: float  # the age from which the count has been hard to believe, or 0
    slack_v: float  # a push that friction is known to take up


class Swings(Struct):
    falling: int
    peak_m: float
    turn_m: float
    turn_s: float
    due_s: float  # the next turn, if the swinging goes on
    last_m: float  # the sizes of the last two
    before_m: float
    growing: int
    marked_m: float
    next_mark: int
    clipped_way: int
    has_clipped: int
    clipping: int


class Marks(Struct):
    pressed: int
    pressed_s: float
    lowest_m: float  # since the law took over
    highest_m: float
    index_found: int
    index_m: float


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


class Profile(Struct):
    playing: int
    played_ns: int
    from_v: float
    load_v: float
    next_m: float
    lag_m: float
    lag_m_s: float
    making_up_v: float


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
    saturated_s: float
    miss_share: float
    load_v: float  # the observer's, as of the last rest, and less the stated spring


class Guard(Struct):
    rad_s: float
    stiffest_rad_s: float
    wanted_m_s: float
    path_m: float
    calm_since_s: float
    rest_at_m: float
    rest_for_s: float
    held_v: float  # the mean output while at rest
    look_s: float
    speed_m_s: float  # at the last look
    gained_m_s: float
    gaining: int
    doubted: int


class Creep(Struct):
    to_m: float
    most_v: float
    usual_v: float  # the load over the last stretch of way
    furthest_m: float
    touched_way: float
    free_rad_s: float  # the guard's bound before the touch
    touch_v: float
    mean_from_m: float
    mean_v: float
    mean_for_s: float


class Window(Struct):
    time_s: float
    position_m: float


class Direction(Struct):
    known: int
    checked: int  # by pulses, and not by a move that went the right way
    is_pushed: int  # off its place, after a quiet start
    quiet_s: float
    start_m: float
    asked_at_m: float
    base_v: float
    push_v: float  # signed
    answered_v: float
    delay_s: float
    votes: int  # in a row; negative for the wrong way
    ballots: int
    misses: int
    restless: int
    steady: int
    boost: float
    window_s: float
    origin_ns: int
    until_s: float
    give_up_s: float
    samples: int
    total: Window
    windows: int
    first: Window
    second: Window
    third: Window
    velocity_m_s: float
    bend_m_s2: float  # half of the acceleration
    is_still: int
    pulse_at_s: float  # negative while it listens


class Nudge(Struct):
    base_v: float
    size_v: float
    most_v: float
    blind_m_s: float
    take_back_v: float
    way: float
    load_v: float  # the observer's, before the question
    from_m: float
    cycles: int
    answered: int
    asked: int


class Stop(Struct):
    result: int
    until_s: float
    last_s: float  # whatever else happens
    orphan_s: float
    parkings: int
    unpulled: int
    proofs: int
    from_v: float
    from_m: float
    since_s: float
    tail_at_m: float
    tail_since_s: float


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
    supervise: int
    law_step: _Addresses
    law_take_over: _Addresses
    pause_when_idle: int
    powered: int
    gains: Gains
    limits: Limits
    # State.
    clock: Clock
    feedback: Feedback
    observer: Observer
    stillness: Stillness
    swings: Swings
    marks: Marks
    quantiser: Quantiser
    law: Steering
    twin: Twin
    reference: Reference
    profile: Profile
    injection: Injection
    monitor: Monitor
    guard: Guard
    creep: Creep
    direction: Direction
    nudge: Nudge
    ending: Stop
    trip: Trip
    mode: int
    question: int
    asking: int  # the question that has begun
    by_law: int  # or else the supervisor gives `wanted_v`
    wanted_v: float
    polarity: float  # -1 only to stop a reversed rig
    has_moved: int
    stopping: int
    phase: int
    ended: int
    completed: int
    time_s: float
    output_v: float
    instruction_begun: int
    waiting_until_s: float
    quiet_since_s: float
    returned_s: float
    rows_room: int  # rows_given may reach this without a new look at rows_taken
    cycles: int
    missed: int
    rows_lost: int
