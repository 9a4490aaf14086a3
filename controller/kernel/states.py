"""The axis's states, and the one table of what holds in each. Nothing here needs the compiler."""

from enum import IntEnum, IntFlag
from typing import NamedTuple


class State(IntEnum):
    """The numbers are those of the column `state`, so they never change."""

    DISABLED = 0
    FAULT = 1
    POLARITY_TEST = 2
    FEEDBACK_TEST = 3
    CATCHING = 4
    HOMING = 5
    POSITION = 6
    STOPPING = 7
    PARKING = 8
    VERIFYING = 9
    COASTING = 10


class Steers(IntEnum):
    NOTHING = 0
    TEST_PULSES = 1
    VELOCITY_LOOP = 2
    LAW = 3


class Check(IntFlag):
    SPEED = 1
    SWITCHES = 2
    TRAVEL = 4
    MODEL = 8  # following error, saturation and oscillation
    FEEDBACK_LOSS = 16
    HOST = 32  # the clock and the coil's heat


class Speed(IntEnum):
    """What bounds the speed."""

    LIMIT = 0  # limits.speed
    SLOW = 1  # little more than the homing speed
    FALLING = 2  # little more than the speed at entry


class Force(IntEnum):
    """How far the output may depart from the one that held the slider at entry."""

    NONE = 0
    SMALL = 1
    LIFT = 2  # small, or with `homing` enough to lift the slider off its stop
    FULL = 3  # but small until the polarity is measured


class Rules(NamedTuple):
    steers: Steers
    checks: Check
    speed: Speed
    force: Force
    leads_to: tuple[State, ...]


# Compiled code takes the plain numbers.
(
    DISABLED,
    FAULT,
    POLARITY_TEST,
    FEEDBACK_TEST,
    CATCHING,
    HOMING,
    POSITION,
    STOPPING,
    PARKING,
    VERIFYING,
    COASTING,
) = map(int, State)
STAY = -1  # in place of a next state
NOTHING, TEST_PULSES, VELOCITY_LOOP, LAW = map(int, Steers)
SPEED, SWITCHES, TRAVEL, MODEL, FEEDBACK_LOSS, HOST = map(int, Check)

# What is known of the way in which the coil pushes: by a hint, by a clear test, and by a long way.
UNKNOWN, UNCLEAR, MEASURED, TESTED, CONFIRMED = range(5)

_HARD_LIMITS = Check.SPEED | Check.SWITCHES | Check.TRAVEL | Check.HOST
_WATCHED = _HARD_LIMITS | Check.FEEDBACK_LOSS
_ENDING = Check.SPEED | Check.HOST


def _states(names: str) -> tuple[State, ...]:
    return tuple(State[name] for name in names.split())


# Any state may also lead to FAULT. Each has a deadline too: see `runtime.envelopes`.
TABLE = {
    State.DISABLED: Rules(
        Steers.NOTHING, Check(0), Speed.LIMIT, Force.NONE, _states("POLARITY_TEST POSITION")
    ),
    State.FAULT: Rules(Steers.NOTHING, Check(0), Speed.LIMIT, Force.NONE, _states("DISABLED")),
    State.POLARITY_TEST: Rules(
        Steers.TEST_PULSES,
        _HARD_LIMITS,
        Speed.LIMIT,
        Force.LIFT,
        _states("CATCHING HOMING POSITION STOPPING FEEDBACK_TEST DISABLED"),
    ),
    State.FEEDBACK_TEST: Rules(
        Steers.TEST_PULSES,
        _HARD_LIMITS,
        Speed.LIMIT,
        Force.FULL,
        _states("POLARITY_TEST CATCHING HOMING POSITION STOPPING PARKING"),
    ),
    State.CATCHING: Rules(
        Steers.VELOCITY_LOOP,
        _WATCHED,
        Speed.FALLING,
        Force.FULL,
        _states("POSITION HOMING FEEDBACK_TEST STOPPING"),
    ),
    State.HOMING: Rules(
        Steers.VELOCITY_LOOP,
        _WATCHED,
        Speed.SLOW,
        Force.FULL,
        _states("CATCHING FEEDBACK_TEST STOPPING"),
    ),
    State.POSITION: Rules(
        Steers.LAW,
        _WATCHED | Check.MODEL,
        Speed.LIMIT,
        Force.FULL,
        _states("POLARITY_TEST FEEDBACK_TEST HOMING STOPPING VERIFYING"),
    ),
    State.STOPPING: Rules(
        Steers.VELOCITY_LOOP,
        _ENDING | Check.FEEDBACK_LOSS,
        Speed.FALLING,
        Force.FULL,
        _states("POSITION FEEDBACK_TEST PARKING VERIFYING"),
    ),
    State.PARKING: Rules(
        Steers.VELOCITY_LOOP,
        _ENDING | Check.FEEDBACK_LOSS,
        Speed.SLOW,
        Force.FULL,
        _states("FEEDBACK_TEST STOPPING"),
    ),
    State.VERIFYING: Rules(
        Steers.TEST_PULSES,
        _ENDING,
        Speed.FALLING,
        Force.SMALL,
        _states("COASTING DISABLED POLARITY_TEST FEEDBACK_TEST STOPPING PARKING"),
    ),
    State.COASTING: Rules(
        Steers.NOTHING,
        Check(0),
        Speed.LIMIT,
        Force.NONE,
        _states("DISABLED POLARITY_TEST STOPPING"),
    ),
}
