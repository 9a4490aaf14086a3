"""The numbers by which the loop and the front name things to each other."""

# Why the loop tripped; 0 means that it did not. `runtime.trips` puts them into words.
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
    REVERSED_POLARITY,
    COIL_UNANSWERED,
    OSCILLATION,
    NOT_AT_REST,
    LIMIT_SWITCH,
) = range(1, 21)

# How the motion ended.
CUT, AT_REST, TIMED_OUT, ABANDONED = range(4)

# What an instruction does: see `runtime.program`.
WAIT, WAIT_QUIET, MOVE, RETUNE, INJECT, END, CHECK, CREEP, REST, RENAME, ENGAGE, PROVE = range(12)
PROFILE = 12

# Why a creep ended.
ARRIVED, TOUCHED, MARKED = range(1, 4)

# What the loop is doing. The law steers in the first three, and the guard in the next four.
(
    WATCH,  # with the coil off
    FOLLOW,
    RETURN,  # to the target, after a catch
    CATCH,
    GUIDE,  # by instructions, for homing
    BRAKE,
    PARK,
    SET_DOWN,
    PROOF,
    START,
) = range(10)

# What it may ask the rig meanwhile, with the loop open.
WHICH_WAY, ALIVE = 1, 2
