"""Finding an end stop by touch."""

from controller.kernel.codes import TOUCHED
from controller.runtime.homing.creeper import Creeper, HomingError
from hal.units import format_quantity

_SLOW_SHARE = 0.1  # of homing.speed
_LIGHT_SHARE = 0.3  # of a touch


def find_stop(creeper: Creeper) -> float:
    """Where the slider would just touch it, in the present coordinates.

    A buffer gives way. So it is pressed lightly and then more firmly, and the line through these
    two points is taken back to no force at all.
    """
    way, stride_m = creeper.homing.way, creeper.stride_m
    search_m = creeper.homing.search_m(creeper.session.config.limits.travel)
    if creeper.creep(way * search_m).ended_by != TOUCHED:
        raise HomingError(
            f"no end stop was met within {format_quantity(search_m, 'm', 3)}",
            "a stop that is very soft or far away, or a wrong encoder.resolution",
            "check homing.position and limits.travel against the stage",
        )
    creeper.creep(-way * 2.5 * stride_m, most_v=creeper.most_v)
    slow_m_s = min(_SLOW_SHARE * creeper.homing.speed, stride_m / creeper.steady_s)
    free = creeper.creep(way * stride_m, 2 * slow_m_s)
    points = []
    for share in (_LIGHT_SHARE, 1.0):
        most_v = way * free.found_v + share * creeper.touch_v
        if creeper.creep(way * 3 * stride_m, slow_m_s, most_v=most_v).ended_by != TOUCHED:
            raise _unclear()
        points.append(creeper.rest())
    light, firm = points
    rise_v = way * (firm.found_v - light.found_v)
    if free.ended_by == TOUCHED or rise_v < 0.2 * creeper.touch_v:
        raise _unclear()
    sunk_m = (firm.to_m - light.to_m) * way * (light.found_v - free.found_v) / rise_v
    if abs(sunk_m) > stride_m:
        raise _unclear()
    return light.to_m - sunk_m


def _unclear() -> HomingError:
    return HomingError(
        "what the slider met was no firm end stop",
        "an obstacle that gave way, a cable that caught, or a very soft buffer",
        "clear the track; or home to a switch or the index",
    )
