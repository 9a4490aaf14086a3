"""What happens between enabling the coil and the start of a run, if `homing` is set."""

from collections.abc import Sequence

from controller.axis.homing.inputs import find_index, find_switch, switch_to_find
from controller.axis.homing.mover import HomingError, Mover, Track
from controller.axis.homing.stop import find_stop, glide, survey
from controller.config.model import Config
from controller.runtime import program
from controller.runtime.limits import GENTLE_M_S
from controller.runtime.preflight import check_inside_travel, check_spring
from controller.runtime.session import Session
from controller.runtime.trips import Trip
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, RefusedError
from hal.driver import HOME, INDEX
from hal.units import format_quantity

_FINDERS = {"stop": find_stop, "switch": find_switch, "index": find_index}
_OTHER_MOVES_S = 8.0


def start_of_m(config: Config, start: Quantity | None, shift_m: float = 0.0) -> float | None:
    """Where a run is to start, less the user's zero. None is wherever the slider lies."""
    if start is None:
        return sum(config.limits.travel) / 2 if config.homing.is_set else None
    start_m = quantity("start", start, "length") - shift_m
    check_inside_travel("the start (--from)", start_m, config, shift_m=shift_m)
    return start_m


def check_start(session: Session, start_m: float | None) -> None:
    if start_m is not None:
        shift_m = session.now.shift_m
        check_spring("the start (--from)", start_m, session.config, session.limits, shift_m)


def check_homing(session: Session, track: Track) -> None:
    """Refuse a method that this rig has nothing for."""
    config, inputs = session.config, session.rig.marks
    homing, travel_m = config.homing, config.limits.travel
    switch = switch_to_find(inputs, homing.way)
    if not {"switch": switch, "index": inputs & INDEX}.get(homing.method, True):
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
    if homing.method == "index" and track.has_lost_count:
        raise RefusedError(
            "counts may have been lost since the index was passed",
            "close the axis and open it anew",
        )


def with_homing(plan: str, config: Config, start_m: float | None) -> str:
    """`plan`, with all that will happen before and after it."""
    homing = config.homing
    if start_m is not None:
        plan = f"go to {format_quantity(start_m, 'm')}, {plan}"
    if homing.is_set:
        plan = (
            f"home in the {homing.direction} direction ({homing.method}) at "
            f"{format_quantity(homing.speed, 'm/s')}, {plan}"
        )
    return f"{plan}; a slider that would fall is first set down on its stop"


def homing_time_s(config: Config) -> float:
    """With parking, if each crosses the whole track."""
    homing = config.homing
    return homing.is_set * (
        3 * homing.track_m(config.limits.travel) / homing.speed + _OTHER_MOVES_S
    )


def home(mover: Mover, start_m: float, reach_m: Sequence[float]) -> None:
    """Leave the law holding the slider at `start_m`. A failure is a trip, named `homing_failed`."""
    try:
        _home(mover, start_m, reach_m)
    except HomingError as error:
        mover.track.is_homed = False
        time_s = mover.session.now.time_s
        mover.session.abort(Trip("homing_failed", error.reason, error.cause, error.remedy, time_s))


def _home(mover: Mover, start_m: float, reach_m: Sequence[float]) -> None:
    homing, track = mover.homing, mover.track
    mover.free(mover.perform(program.home()).found_v)
    if not track.is_homed:
        track.clear_m, track.stroke_m = Track.clear_m, None
        shift_m = homing.position - _FINDERS[homing.method](mover)
        track.homed_s = mover.perform(program.set_position(shift_m, located=False)).started_s
        track.clear_m = track.clear_m[0] + shift_m, track.clear_m[1] + shift_m
    if homing.method == "stop":
        gentle_m = 2 * GENTLE_M_S / mover.session.design.response.peak_speed
        survey(mover, [place_m for place_m in reach_m if abs(place_m - start_m) > gentle_m])
    track.is_homed = True
    mover.perform(program.set_position(0.0))
    glide(mover, start_m)
    mover.perform(program.engage(start_m))
