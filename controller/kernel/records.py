"""All that the compiled loop knows, as one record. It lies in memory that the host process shares.

Each part belongs to the module of its name, and only that module's functions write to it.
"""

from collections.abc import Sequence
from typing import Annotated

from controller.kernel.parameters import (
    DELAY_SLOTS,
    MOST_WINDOWS,
    Gains,
    Limits,
)
from controller.kernel.supervisor.records import (
    Ending,
    FeedbackTest,
    Fit,
    Machine,
    Parabola,
    PolarityTest,
    Sequencer,
    VelocityLoop,
)
from controller.systems.law import MOST_STATE_WORDS, Signals
from controller.systems.linear import MOST_PARTS, MOST_TONES, Floats
from hal.driver import MOST_SENSORS, Reading
from hal.records import Struct
from hal.scaling import Counter, Quantiser

# Keeps what one core writes off the cache lines that the other one does.
_Apart = Annotated[bytes, ("u1", (128,))]
MOST_LAWS = 32
_Addresses = Annotated[list[int], ("i8", (MOST_LAWS,))]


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
    in_a_row: int  # samples since the devices were started, or the count was taken anew
    lost: int  # the encoder has failed, and is not read any more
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
    steepest_m_s: float  # at which it has grown
    last_surprise_m: float
    last_surprise_s: float
    leeway_m: float
    leeway_until_ns: int
    inputs: int  # the limit, home and index inputs
    index_found: int
    index_m: float


class Observer(Struct):
    """While the law steers, speed and load count from those of the reference model."""

    speed_gain: float
    load_gain: float
    volts_gain: float
    velocity_m_s: float  # as of the last sample
    gained_m_s: float  # since then
    model_moved_m: float  # since then
    load_v: float  # the output that leaves the speed as it is
    standing_v: float  # the same in free and steady motion, less the stated spring
    earlier_v: float  # that, one or two response times ago
    earliest_v: float


class FeedbackLoss(Struct):
    """Since the count last left its band."""

    at_m: float
    last_m: float
    changed_s: float  # when it last changed at all
    age_s: float
    load_v: float
    load_doubt_v: float
    velocity_m_s: float
    pushed_m_s: float  # what the output beyond `load_v` should have added
    pushed_m: float
    look_s: float
    doubted_s: float  # the age from which the count has been hard to believe, or 0
    overdue: int
    slack_v: float  # a push that is known to leave the slider still


class Swings(Struct):
    falling: int
    peak_m: float
    peak_v: float  # the observer's load at that peak
    turn_m: float
    turn_v: float
    given_v_s: float  # the output's integral since the last turn
    peak_v_s: float  # the same up to the peak
    swung_v_s: float  # and over the last swing
    peak_s: float
    share: float  # of the last swing, that lies beyond its centre
    turn_s: float
    noted_cycle: int  # in which that turn was seen
    half_period_s: float
    last_m: float  # the sizes of the last two
    before_m: float
    centre_v: float
    size_v: float
    growing: int  # swings in a row
    first_m: float  # of those
    marked_m: float
    next_mark: int
    diverges: int
    surges: int
    clipped_way: int
    clipped_turns: int  # for how many more the last clipping counts
    clipping: int  # swings in a row
    block_until_s: float
    block_m: float  # the largest swing of this response time, and of earlier ones
    last_block_m: float
    least_block_m: float
    builds_up: int


class Monitor(Struct):
    heat: float  # 1 at the limit; kept from one segment to the next
    unsteady_until_s: float
    saturated_s: float
    miss_share: float
    low_m: float  # the travel, widened to where the slider was left outside of it
    high_m: float
    passes: int  # limit switches that homing may pass
    pressed_s: float
    pressed_at_m: float
    quiet_s: float  # how long the slider lay still after enabling
    start_m: float
    has_left: int
    lowest_m: float  # since an instruction last asked
    highest_m: float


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


class PlantState(Struct):
    position_m: float
    velocity_m_s: float
    cycle: int  # within the newest slot
    slot: int
    parts: Annotated[Floats, ("f8", (MOST_PARTS, 2))]  # position and velocity of each
    line_v: Annotated[Floats, ("f8", (DELAY_SLOTS,))]  # the outputs on their way


class ReferenceModel(Struct):
    # These four are zero unless the law steers.
    output_v: float
    velocity_m_s: float
    moved_m: float  # in this cycle
    gained_m_s: float
    estimate_m_s: float
    recent_m: float
    forget_rate: float
    law: Steering
    plant: PlantState


class Trajectory(Struct):
    target_m: float
    # The law follows `reference_m`, and is shown the motion less the path of all profiles so far.
    reference_m: float
    path_m: float
    path_m_s: float  # as the velocity filter shows it
    path_v: float  # the feed-forward
    extra_v: float  # what the real slider needs beyond that
    moving: int
    profiled: int
    points: int  # of the path that is being followed, or 0
    from_m: float
    start_s: float
    end_s: float
    recent_m_s2: float  # the largest acceleration of late, as of `end_s`
    authority: float  # the slider's acceleration over the nominal plant's
    # The time-optimal tracker, and its limits.
    position_m: float
    velocity_m_s: float
    speed_m_s: float
    up_m_s2: float
    down_m_s2: float
    kept_m_s2: float  # the braking that its speed was planned for, with the sign of that speed
    # The same after the windows, counted from `from_m`.
    smooth_m: float
    smooth_m_s: float
    age: int
    idle_cycles: int
    sums: Annotated[Floats, ("f8", (MOST_WINDOWS,))]
    from_path_m: float
    from_path_v: float
    from_extra_v: float
    # For `authority`.
    way: float
    ratio: float  # as measured
    prior: float  # the same, from before the last target
    from_m_s: float
    slider_from_m: float
    model_from_m: float
    excess_m_s: float
    excess_m: float
    learning: int
    feedback_v: float
    reserve: float  # the share of the braking force that the feedback may need
    most_reserve: float
    plant: PlantState  # under the feed-forward alone


class Injection(Struct):
    length: int
    step_ns: int
    start_ns: int
    fade_s: float
    from_scale: float
    to_scale: float
    scale: float
    offset_v: float
    now_v: float


class ToneState(Struct):
    heard_m: Annotated[Floats, ("f8", (2,))]
    force_v: Annotated[Floats, ("f8", (2,))]
    drift_rad_s: float


class Cancelling(Struct):
    sliding_v: float
    sticking_v: float
    position_m: float  # of the designed motion
    load_v: float  # what holds the slider without friction
    time_s: float
    is_elsewhere: int  # than where the load was stated
    forward_v: float  # the load as it seemed after the last move each way
    backward_v: float
    friction_v: float  # in this cycle
    tones_v: float
    lost_v: float  # on the way to the slider
    is_pushed: int  # The model answers a test signal too, so it is not the designed motion.
    dither_v: float
    dithers_back: int
    share: float
    tones: Annotated[Sequence[ToneState], (ToneState.dtype, (MOST_TONES,))]


class Trip(Struct):
    code: int
    time_s: float
    value: float
    limit: float


class Sensor(Struct):
    read: int
    context: int
    trip_above: float  # or infinity
    budget_ns: int  # for a read within the cycle; 0 for any
    overruns: float
    is_aside: int  # Its own thread reads it, and writes the next five.
    reading: Reading
    counter: Counter
    value: float
    samples: int
    status: int  # the driver's last fault
    seen: int  # of `samples`
    age_s: float
    quiet_s: float
    above_s: float
    recorded: float  # `value`, or NaN once that is too old


class Loop(Struct):
    # Written by the host process while the loop runs.
    stop: int  # for good
    park: int  # likewise, unless a halt takes it back
    halts: int
    sent: int
    orders: int  # new targets, which pass the queue
    points_given: int
    cancelled: int  # instructions up to this one are dropped at the next halt
    apart_1: _Apart
    rows_taken: int
    apart_2: _Apart
    # Written by the loop, and watched from outside.
    rows_given: int
    done: int
    halted: int
    orders_taken: int
    points_taken: int
    running: int
    apart_3: _Apart
    # Set before a segment of cycles.
    read: int
    read_context: int
    write: int
    write_context: int
    ring: int
    ring_mask: int
    row_bytes: int
    sensor_count: int
    read_sensors: int
    program: int
    program_mask: int
    points: int
    points_mask: int
    table: int
    window_slots: int
    supervise: int
    law_step: _Addresses
    law_take_over: _Addresses
    pause_when_idle: int
    powered: int
    shift_m: float  # from the loop's positions to those of the rows, for a user's zero
    gains: Gains
    limits: Limits
    # The cycle's own.
    time_s: float
    by_law: int  # or else the supervisor gives `wanted_v`
    wanted_v: float
    output_v: float  # what reaches the slider
    given_v: float  # to the DAC
    driving: int  # the amplifier is to be on
    coasts: int  # it has been switched off within this segment
    leaves: int  # what `run_cycles` is to return after this cycle
    pauses: int  # it is to return anyway, for want of work
    phase: int
    wake_s: float  # when the supervisor is next needed
    heard_sent: int
    heard_halts: int
    verdict: Trip  # for the supervisor
    trip: Trip  # the first, latched
    alarm: Trip  # of a sensor
    alarming: int  # which one
    rows_room: int  # rows_given may reach this without a new look at rows_taken
    cycles: int
    missed: int
    rows_lost: int
    # The parts.
    clock: Clock
    feedback: Feedback
    quantiser: Quantiser
    sensors: Annotated[Sequence[Sensor], (Sensor.dtype, (MOST_SENSORS,))]
    machine: Machine
    observer: Observer
    feedback_loss: FeedbackLoss
    swings: Swings
    monitor: Monitor
    injection: Injection
    cancelling: Cancelling
    law: Steering
    model: ReferenceModel
    trajectory: Trajectory
    sequencer: Sequencer
    velocity_loop: VelocityLoop
    polarity_test: PolarityTest
    parabola: Parabola
    fit: Fit
    feedback_test: FeedbackTest
    ending: Ending
