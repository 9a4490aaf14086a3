"""Finding the home input, a limit input, or the encoder's index."""

from controller.axis.homing.mover import STRIDE_M, HomingError, Mover, limit_switch
from controller.kernel.codes import ARRIVED, SWITCHED
from hal.driver import HOME, INDEX

_SLOW_SHARE = 0.1  # of homing.speed
_MOST_BOUNCES = 5


def switch_to_find(inputs: int, way: float) -> int:
    """The home switch, or else the limit switch that lies that way; 0 if the rig has neither."""
    return inputs & HOME or inputs & limit_switch(way)


def find_switch(mover: Mover) -> float:
    """Where it first closes, coming slowly in homing's direction: there no bounce has begun."""
    way = mover.homing.way
    switch, behind = switch_to_find(mover.session.rig.marks, way), limit_switch(way)
    _search(mover, switch, "the switch", both_ways=switch == HOME)
    for tries_left in reversed(range(_MOST_BOUNCES)):
        leaving = mover.run(
            -way * mover.search_m, until_inputs=switch, released=True, passes=behind
        )
        if leaving.ended_by != SWITCHED:
            break
        mover.run(-way * STRIDE_M, passes=behind)
        # An open contact may have been a bounce: it must stay open for a whole stride more.
        if mover.run(-way * STRIDE_M, until_inputs=switch, passes=behind).ended_by != ARRIVED:
            continue
        closing = mover.run(way * 20 * STRIDE_M, _SLOW_SHARE * mover.speed_m_s, until_inputs=switch)
        if closing.ended_by == SWITCHED and not (closing.is_blurred and tries_left):
            return closing.to_m
    raise HomingError(
        "the switch does not open, or does not close again",
        "a switch that is stuck, unplugged or wired the other way round, or that is pressed on "
        "the other side of its edge",
        "check the switch and its polarity with `settle doctor`; check homing.direction",
    )


def find_index(mover: Mover) -> float:
    """The counter itself notes where it was, so neither speed nor direction matters."""
    _search(mover, INDEX, "the index", both_ways=True)
    return mover.session.now.index_m or 0.0


def _search(mover: Mover, wanted: int, name: str, *, both_ways: bool) -> None:
    way = mover.homing.way
    for towards in (way, -way) if both_ways else (way,):
        sought = wanted | limit_switch(towards)
        for _ in range(_MOST_BOUNCES):  # The slider may come to rest just short of the edge.
            run = mover.run(towards * mover.search_m, until_inputs=sought)
            mover.rest()  # Meanwhile a contact stops bouncing, and a late index is reported.
            if mover.session.now.inputs & wanted:
                return
            if mover.session.now.inputs & sought or run.ended_by != SWITCHED:
                break
    raise HomingError(
        f"{name} was not reached before the end of the track",
        f"{name} is not wired or has failed, or a limit switch is stuck",
        "check it with `settle doctor`; check homing.direction",
    )
