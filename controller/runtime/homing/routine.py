"""What happens between enabling the coil and the start of a run, if `homing` is set."""

from controller.config.model import Config
from controller.kernel.codes import ARRIVED
from controller.kernel.ramp import SPEED_SHARE
from controller.runtime import program
from controller.runtime.homing.creeper import Creeper, HomingError
from controller.runtime.homing.marks import find_index, find_switch, switch_to_find
from controller.runtime.homing.stop import find_stop
from controller.runtime.preflight import check_inside_travel, check_spring
from controller.runtime.session import Session
from controller.runtime.trips import Trip
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, RefusedError
from hal.driver import HOME, INDEX
from hal.units import format_quantity

_FINDERS = {"stop": find_stop, "switch": find_switch, "index": find_index}
_OTHER_MOVES_S = 8.0


def start_of_m(config: Config, start: Quantity | None) -> float | None:
    """Where a run is to start. None is wherever the slider lies."""
    if start is None:
        return sum(config.limits.travel) / 2 if config.homing.is_set else None
    start_m = quantity("start", start, "length")
    check_inside_travel("the start (--from)", start_m, config)
    return start_m


def check_start(session: Session, start_m: float | None) -> None:
    if start_m is not None:
        check_spring("the start (--from)", start_m, session.config, session.limits)


def check_homing(session: Session) -> None:
    """Refuse a method that this rig has nothing for."""
    config, marks = session.config, session.rig.marks
    homing, travel_m = config.homing, config.limits.travel
    switch = switch_to_find(marks, homing.way)
    if not {"switch": switch, "index": marks & INDEX}.get(homing.method, True):
        raise RefusedError(
            f"homing.method = {homing.method!r}, but the {config.encoder.driver} encoder reports "
            f"no {homing.method} for it",
            "wire one and state it in the config (docs/homing.md), or use `method: stop`",
        )
    if homing.method == "switch" and switch != HOME and not homing.lies_beyond(travel_m):
        raise InputError(
            f"homing.position = {format_quantity(homing.position, 'm')} puts the "
            f"{homing.direction} limit switch inside limits.travel, or at its other end",
            f"state where it is, beyond {format_quantity(travel_m[homing.way > 0], 'm')}",
        )
    if homing.method == "index" and session.has_lost_count:
        raise RefusedError(
            "counts may have been lost since the index was passed",
            "close the axis and open it anew",
        )


def with_homing(plan: str, config: Config, start_m: float | None) -> str:
    """`plan`, with all that will happen before and after it."""
    homing = config.homing
    if start_m is not None:
        plan = f"go to {format_quantity(start_m, 'm')}, {plan}"
    if not homing.is_set:
        return plan
    return (
        f"home in the {homing.direction} direction ({homing.method}) at "
        f"{format_quantity(homing.speed, 'm/s')}, {plan}; a slider that would fall is first set "
        "down on its stop"
    )


def homing_time_s(config: Config) -> float:
    """With parking, at the longest."""
    homing = config.homing
    return homing.is_set * (
        2 * homing.search_m(config.limits.travel) / homing.speed + _OTHER_MOVES_S
    )


def go_to_start(session: Session, start_m: float | None) -> None:
    """Call this right after `session.begin`. It leaves the law holding the slider at `start_m`.

    Raises StretchEndedError. A failure to home is a trip, named `homing_failed`.
    """
    if start_m is None:
        return
    if not session.config.homing.is_set:
        session.perform([program.check_direction(), program.engage(start_m)], "going to the start")
        return
    try:
        _home(Creeper(session), start_m)
    except HomingError as error:
        time_s = float(session.block.loop.time_s)
        session.abort(Trip("homing_failed", error.reason, error.cause, error.remedy, time_s))


def _home(creeper: Creeper, start_m: float) -> None:
    session, homing = creeper.session, creeper.homing
    creeper.free(creeper.perform(program.check_direction()).found_v)
    if not session.is_homed:
        mark_m = _FINDERS[homing.method](creeper)
        session.homed_s = creeper.perform(program.rename(homing.position - mark_m)).started_s
        session.is_homed = True
    speed_m_s = min(2 * homing.speed, SPEED_SHARE * session.config.limits.speed)
    glide = creeper.creep(start_m - session.position_m, speed_m_s)
    if glide.ended_by != ARRIVED:
        session.is_homed = False
        raise HomingError(
            f"the slider met something at {format_quantity(glide.to_m, 'm', 4)}, on its way to "
            f"{format_quantity(start_m, 'm', 4)}",
            "an obstacle, a stage that is shorter than stated, or a mark that was mistaken",
            "clear the track; check homing.position and limits.travel against the stage",
        )
    creeper.perform(program.engage(start_m))
