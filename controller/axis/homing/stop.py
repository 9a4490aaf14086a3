"""Finding an end stop by touch, and making sure that it was no obstacle."""

from collections.abc import Sequence

from controller.axis.homing.mover import STRIDE_M, HomingError, Mover, limit_switch
from controller.kernel.codes import ARRIVED, TOUCHED
from hal.units import format_quantity

_BACK_M, _MOST_TRIES = 2.5 * STRIDE_M, 3
_PRESSES = (0.5, 1.5)  # of a touch
_BRIEFLY = 1.1  # of the continuous current, which a weight may take nearly all of
_SPARE = 0.1  # of what the load leaves of the output: a loop that clips never comes to rest
_STROKE_TOLERANCE_M = 2 * STRIDE_M  # A buffer gives way by about a stride.


def find_stop(mover: Mover) -> float:
    """Where the slider would just touch it, in the present coordinates."""
    way = mover.homing.way
    switch = limit_switch(way)
    if mover.run(way * mover.search_m, passes=switch).ended_by != TOUCHED:
        raise _not_met(mover)
    for _ in range(_MOST_TRIES):
        mover.run(-way * _BACK_M, most_v=mover.most_v, passes=switch)
        free_v, weighed_to_m = mover.weigh(way, mover.most_v), mover.session.now.position_m
        if free_v is None:
            break
        stop_m = _press(mover, free_v)
        if way * (stop_m - weighed_to_m) > 0:
            return stop_m
        # A soft buffer had a share in that load, so weigh it further out.
        mover.run(weighed_to_m - mover.session.now.position_m, most_v=mover.most_v, passes=switch)
    raise _unclear()


def _press(mover: Mover, free_v: float) -> float:
    """Press lightly and then more firmly, and take the line through both back to no force."""
    way = mover.homing.way
    switch, most_v = limit_switch(way), way * free_v + _PRESSES[0] * mover.touch_v
    touch = mover.run(way * 4 * STRIDE_M, mover.speed_m_s / 2, most_v=most_v, passes=switch)
    if touch.ended_by != TOUCHED:
        raise _unclear()
    range_v = abs(mover.session.rig.output_range_v[way > 0])
    firmest_v = min(_BRIEFLY * mover.most_v, range_v - _SPARE * (range_v - way * free_v))
    touch_v = min(mover.touch_v, (firmest_v - way * free_v) / _PRESSES[1])
    light, firm = (mover.rest(free_v + way * share * touch_v) for share in _PRESSES)
    # Just at the buffer, a slider with a low mode would go on bouncing.
    mover.let_go(free_v)
    mover.run(-way * STRIDE_M, most_v=mover.most_v, passes=switch)
    rise_v = way * (firm.found_v - light.found_v)
    # A swing may have passed for the touch. The slider then goes on under the firmer press.
    if rise_v < 0.1 * touch_v or abs(firm.to_m - light.to_m) > STRIDE_M:
        raise _unclear()
    sunk_m = (firm.to_m - light.to_m) * way * (light.found_v - free_v) / rise_v
    if abs(sunk_m) > STRIDE_M:
        raise _unclear()
    return light.to_m - sunk_m


def survey(mover: Mover, reach_m: Sequence[float]) -> None:
    """Go slowly wherever the slider is later to be sent at speed, or else over the whole stroke.

    An obstacle feels just like the stop, and the far stop would then lie inside the travel.
    """
    homing, track, away = mover.homing, mover.track, -mover.homing.way
    if (homing.stroke or track.wants_stroke) and not track.stroke_m:
        track.stroke_m = _measure_stroke(mover)
        if homing.stroke and abs(track.stroke_m - homing.stroke) > _STROKE_TOLERANCE_M:
            found, stated = (format_quantity(m, "m", 4) for m in (track.stroke_m, homing.stroke))
            raise HomingError(
                f"the slider has {found} of track, and homing.stroke is {stated}",
                "an obstacle that passed for an end stop, or a stop that was moved",
                "clear the track; if the stage has changed, correct homing.stroke",
            )
    furthest_m = max(reach_m, key=lambda place_m: away * place_m, default=homing.position)
    if not track.clear_m[0] <= furthest_m <= track.clear_m[1] and reach_m:
        glide(mover, furthest_m)


def glide(mover: Mover, to_m: float) -> None:
    run = mover.run(to_m - mover.session.now.position_m, mover.gliding_m_s)
    if run.ended_by != ARRIVED:
        raise HomingError(
            f"the slider met something at {format_quantity(run.to_m, 'm', 4)}, on its way to "
            f"{format_quantity(to_m, 'm', 4)}",
            "an obstacle, a stage that is shorter than stated, or an end stop that was mistaken",
            "clear the track; check homing.position and limits.travel against the stage",
        )
    low_m, high_m = mover.track.clear_m
    mover.track.clear_m = min(low_m, to_m), max(high_m, to_m)


def _measure_stroke(mover: Mover) -> float:
    """To the far stop, or to the limit switch before it."""
    away = -mover.homing.way
    far = mover.run(away * mover.search_m, mover.gliding_m_s, until_inputs=limit_switch(away))
    if far.ended_by == ARRIVED:
        raise _not_met(mover)
    mover.rest()
    return abs(far.to_m - mover.homing.position)


def _not_met(mover: Mover) -> HomingError:
    return HomingError(
        f"no end stop was met within {format_quantity(mover.search_m, 'm', 3)}",
        "a stop that is very soft or far away, or a wrong encoder.resolution",
        "check homing.position and limits.travel against the stage",
    )


def _unclear() -> HomingError:
    return HomingError(
        "what the slider met was no firm end stop",
        "an obstacle that gave way, a cable that caught, or a very soft buffer",
        "clear the track; or home to a switch or the index",
    )
