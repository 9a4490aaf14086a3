"""The supervisor's parts of the loop's record. Each belongs to the module of its name."""

from typing import Annotated

from controller.kernel.parameters import FIT_TERMS, Envelope
from controller.systems.linear import Floats
from hal.records import Struct


class VelocityLoop(Struct):
    rad_s: float
    safe_rad_s: float  # found after a swing, or 0; kept from one segment to the next
    wary_until_s: float  # No speed makes it stiffen at once before this.
    wanted_m_s: float
    path_m_s: float
    path_m_s2: float
    last_m: float
    behind_m: float
    stalled_s: float
    furthest_m: float
    rolled_1_v: float
    rolled_2_v: float
    fast_swings: float  # of late
    lasting_m: float  # the size of one of those
    driven_m: float  # a swing up to this size is not the loop's own doing
    # Since the slider came to rest, or a constant-speed move began.
    lowest_m: float
    highest_m: float
    age_s: float
    mean_v: float
    mean_m: float


class Sample(Struct):
    time_s: float
    square_s2: float  # the mean of the time's square, over a window
    position_m: float


class Parabola(Struct):
    window_s: float
    windows: int
    samples: int
    total: Sample
    oldest: Sample
    first: Sample
    second: Sample
    third: Sample
    velocity_m_s: float  # of the parabola through the last three
    bend_m_s2: float  # half of its acceleration
    lowest_m: float
    highest_m: float
    doubt_m: float  # how far the slider strays from it with no pulse
    doubt_m_s: float
    off_m: float
    off_m_s: float


class Integrals(Struct):
    value: float
    once: float
    twice: float


class Fit(Struct):
    is_on: int
    is_from_rest: int  # since the polarity test began
    origin_ns: int
    from_m: float
    base_v: float
    samples: int
    push_v_s: float  # the integrals of the voltage beyond `base_v`
    push_v_s2: float
    pushed: Integrals  # of the second
    way: Integrals  # from `from_m`
    terms: Annotated[Floats, ("f8", (FIT_TERMS + 1,))]
    triangle: Annotated[Floats, ("f8", (FIT_TERMS, FIT_TERMS + 1))]
    left_m2: float  # the sum of the squares that the fit leaves
    alone: float  # the size of what no other term can mimic, of the one last solved for
    mode_rad_s: float  # of one that the velocity loop would feed, or 0
    load_v: float
    velocity_m_s: float  # of the mass, without that mode


class PolarityTest(Struct):
    stage: int
    stage_s: float  # when that began
    base_v: float
    push_v: float  # signed
    pushed_s: float
    answered_v: float
    load_v: float
    delay_s: float
    votes: int  # in a row; negative for the wrong way
    misses: int
    waits: int  # for a slider that was lifted to land
    is_still: int
    reach_v: float  # of the ramp's present leg, signed
    has_ramped: int
    yielded_s: float  # when it last gave way rightly, under a force that a free slider runs from
    given_m_s: float  # by the last pulse
    is_held: int  # so that not even the ramp gave an answer
    is_borne: int  # by something other than the coil
    lowest_m: float  # off its path, since the ramp began
    highest_m: float


class FeedbackTest(Struct):
    base_v: float
    load_v: float  # the observer's, before the test
    pushed_v: float
    size_v: float
    most_v: float
    hidden_m_s: float
    take_back_v: float
    way: float
    from_m: float
    return_m: float  # by which the count must come back within a pulse; 0 if any change will do
    own_m: float  # how far it goes by itself in that time
    start_m: float  # of this pulse
    end_m: float
    drifted_m: float  # since then
    differences_m: Annotated[Floats, ("f8", (4,))]
    at_s: float
    lowest_m: float
    highest_m: float
    cycles: int
    quarter: int  # of a pulse, in cycles
    answered: int
    finishes: int  # the pulse, even once it is answered
    hit: int  # the slider stopped dead, at speed
    count: int
    is_repeated: int  # at the same place


class Pull(Struct):
    """With the amplifier off."""

    position_m: float
    size_m_s2: float


class Ending(Struct):
    result: int
    rounds: int
    parkings: int
    held_v: float
    gravity_m_s2: float  # as seen with the amplifier off, or 0
    way: float
    until_v: float
    is_heavy: int  # too much so for test pulses to lift
    is_down: int  # on the stop
    offset_is_known: int  # the load is light, whatever the output is
    is_blind: int
    has_given_way: int
    feels: int  # for the stop, since the output does not tell the load
    seeks: int  # the place where a light load runs out
    was_carried: int
    has_run: int
    has_answered: int  # a pulse beyond doubt, so the next ones can be small
    fade_from_s: float
    tries: int
    from_m: float
    since_s: float
    band_m: float
    gone_m: float
    slid_m: float  # in the last standstill check
    slides: float  # of those in a row, with the sign of their way
    near: Sample
    forward: Pull  # the last that was seen each way
    backward: Pull
    run_v: float  # what carried the slider at the start of its run


class Machine(Struct):
    state: int
    resumes: int  # the state that a feedback test has interrupted
    resumes_until_s: float
    envelope: Envelope
    entry_m_s: float
    speed_m_s: float
    low_v: float
    high_v: float
    until_s: float
    ending_until_s: float
    polarity: int
    sign: float  # -1 only to stop a reversed rig
    turns: int  # of that sign, without a test
    tested: int  # the polarity, by pulses
    located: int  # the travel applies
    halting: int
    has_moved: int
    returning: int  # to the target, after a catch
    completed: int


class Sequencer(Struct):
    begun: int
    kind: int  # of the instruction that has begun
    judged: int
    resumes_s: float  # no instruction runs before this
    quiet_since_s: float
    returned_s: float
