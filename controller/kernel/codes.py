"""The numbers by which the loop and the host process name things to each other."""

from typing import TypeAlias

# What a check found, its value and its limit.
Verdict: TypeAlias = tuple[int, float, float]
FINE = (0, 0.0, 0.0)

# These are trips, which `runtime.trips` puts into words.
(
    OUT_OF_TRAVEL,
    LIMIT_SWITCH,
    OVERSPEED,
    FOLLOWING_ERROR,
    SATURATION,
    OSCILLATION,
    OBSTRUCTED,
    COIL_HEAT,
    SENSOR_LIMIT,
    SENSOR_FAILED,
    STALL,
    MISS_RATE,
    ROWS_LOST,
    LAW_NON_FINITE,
    REVERSED_POLARITY,
    POLARITY_UNCLEAR,
    HOMING_TIMED_OUT,
    NOT_AT_REST,
    COIL_UNANSWERED,
    ENCODER_FROZEN,
    ENCODER_JUMP,
    ENCODER_STALE,
    ENCODER_NON_FINITE,
    ENCODER_ERROR,
    COIL_ERROR,
    CLOCK_ERROR,
) = range(1, 27)
# These only call for a change of state.
DEADLINE, COUNT_STANDS_STILL, POLARITY_NEEDED, MOVED_AS_DESIGNED = range(27, 31)

# How the motion ended.
CUT, AT_REST, TIMED_OUT, ABANDONED = range(4)

# What `run_cycles` returns.
PAUSED, ENDED, SWITCH_AMPLIFIER = range(3)

# What an instruction does: see `runtime.program`.
(
    WAIT,
    WAIT_STILL,
    WATCH,
    MOVE,
    RETUNE,
    INJECT,
    VERIFY,
    TEST_POLARITY,
    TEST_FEEDBACK,
    HOME,
    RUN,
    REST,
    PRESS,
    SET_POSITION,
    ENGAGE,
    FOLLOW,
    SET_ZERO,
) = range(17)

# How a move shapes its reference.
RAW_STEP, STEP_OR_RAMP, RAMP, PROFILE = range(4)

# Why a constant-speed move ended.
ARRIVED, TOUCHED, SWITCHED = range(1, 4)
