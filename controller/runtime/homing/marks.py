"""Finding a switch, or the encoder's index."""

from controller.kernel.codes import ARRIVED, MARKED
from controller.runtime.homing.creeper import Creeper, HomingError
from controller.runtime.program import Instruction
from hal.driver import HOME, INDEX, NEGATIVE_LIMIT, POSITIVE_LIMIT

_SLOW_SHARE = 0.1  # of homing.speed
_MOST_BOUNCES = 5


def switch_to_find(marks: int, way: float) -> int:
    """The home switch, or else the limit switch that lies that way; 0 if the rig has neither."""
    return marks & HOME or marks & _limit(way)


def find_switch(creeper: Creeper) -> float:
    """Where it first closes, coming slowly in homing's direction: there no bounce has begun."""
    way, marks = creeper.homing.way, creeper.session.rig.marks
    switch = switch_to_find(marks, way)
    _search(creeper, switch, "the switch", both_ways=switch == HOME)
    for _ in range(_MOST_BOUNCES):
        leaving = _creep_far(creeper, -way, switch, released=True)
        if leaving.ended_by != MARKED:
            break
        creeper.creep(-way * creeper.stride_m)
        # An open contact may have been a bounce: it must stay open for a whole stride more.
        if creeper.creep(-way * creeper.stride_m, until_marks=switch).ended_by != ARRIVED:
            continue
        slow_m_s = _SLOW_SHARE * creeper.homing.speed
        closing = creeper.creep(way * 10 * creeper.stride_m, slow_m_s, until_marks=switch)
        if closing.ended_by == MARKED:
            return closing.to_m
    raise HomingError(
        "the switch does not open, or does not close again",
        "a switch that is stuck, unplugged or wired the other way round, or that is pressed on "
        "the other side of its edge",
        "check the switch and its polarity with `settle doctor`; check homing.direction",
    )


def find_index(creeper: Creeper) -> float:
    """The counter itself notes where it was, so neither speed nor direction matters."""
    _search(creeper, INDEX, "the index", both_ways=True)
    return float(creeper.session.block.loop.marks.index_m)


def _search(creeper: Creeper, mark: int, name: str, *, both_ways: bool) -> None:
    way = creeper.homing.way
    for towards in (way, -way) if both_ways else (way,):
        _creep_far(creeper, towards, mark | _limit(towards))
        if _is_seen(creeper, towards, mark):
            return
    raise HomingError(
        f"{name} was not reached before the end of the track",
        f"{name} is not wired or has failed, or a limit switch is stuck",
        "check it with `settle doctor`; check homing.direction",
    )


def _is_seen(creeper: Creeper, way: float, mark: int) -> bool:
    """Creep on for a moment: a contact may be bouncing, and an index may be reported late."""
    speed_m_s = _SLOW_SHARE * creeper.homing.speed
    distance_m = way * speed_m_s * creeper.steady_s
    return creeper.creep(distance_m, speed_m_s, until_marks=mark).ended_by == MARKED


def _creep_far(creeper: Creeper, way: float, marks: int, *, released: bool = False) -> Instruction:
    search_m = creeper.homing.search_m(creeper.session.config.limits.travel)
    return creeper.creep(way * search_m, until_marks=marks, released=released)


def _limit(way: float) -> int:
    return POSITIVE_LIMIT if way > 0 else NEGATIVE_LIMIT
