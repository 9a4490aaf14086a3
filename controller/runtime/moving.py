"""A profiled move for this session's loop: planned so that no trip is met, and put in its table."""

from dataclasses import dataclass

import numpy as np

from controller.design.profile import Profile, Room, plan_profile, time_optimal_s
from controller.kernel.ramp import LEAST_SPARE_SHARE
from controller.runtime import program
from controller.runtime.block import TABLE_LENGTH
from controller.runtime.program import Instruction
from controller.runtime.session import Session
from controller.support.errors import RefusedError
from hal.units import format_quantity

_MAKING_UP_SHARE = 0.4  # of the spare force: enough is left for twice the believed mass
_MOST_HEAT = 0.8


@dataclass(frozen=True)
class PlannedMove:
    to_m: float
    room: Room
    profile: Profile
    time_optimal_s: float


def plan_move(session: Session, from_m: float, to_m: float, load_v: float) -> PlannedMove:
    """`load_v` holds the standing load, less the stated spring. Raises RefusedError."""
    limits, model = session.limits, session.design.model
    ends_v = [limits.spring_v_m * end_m for end_m in (from_m, to_m)]
    # However much the load seems to take, some force is left at both ends.
    load_v = min(load_v, (1 - LEAST_SPARE_SHARE) * limits.high_v - max(ends_v))
    load_v = max(load_v, (1 - LEAST_SPARE_SHARE) * limits.low_v - min(ends_v))
    held_v = load_v + ends_v[0]
    down_v, up_v = float(limits.low_v - held_v), float(limits.high_v - held_v)
    room = Room(to_m - from_m, down_v, up_v, float(limits.spring_v_m), float(limits.speed_m_s))

    def is_safe(profile: Profile) -> bool:
        is_cool = _stays_cool(session, profile, held_v)
        return is_cool and _seems_to_stop_in_time(session, profile, from_m, load_v)

    profile = plan_profile(model, room, TABLE_LENGTH // 3, is_safe)
    if profile is None:
        raise RefusedError(
            f"no move to {format_quantity(to_m, 'm', 6)} keeps within `limits`, however slow",
            "choose a nearer target, or check plant.load, plant.stiffness and plant.modes",
        )
    return PlannedMove(to_m, room, profile, time_optimal_s(model.plant_gain, room))


def plan_move_now(session: Session, to_m: float) -> PlannedMove:
    """From the loop's present target, under the load that it has found."""
    loop = session.block.loop
    return plan_move(session, float(loop.reference.target_m), to_m, float(loop.monitor.load_v))


def load_move(session: Session, move: PlannedMove) -> Instruction:
    """Fill the table, which no unfinished instruction may be using, and return what plays it."""
    profile, distance_m = move.profile, move.room.distance_m
    load_v = profile.load_v(session.limits.plant_gain)
    points = np.column_stack([distance_m - profile.position_m, profile.output_v, load_v])
    points /= distance_m
    points[-1, 0] = 0.0
    session.block.table[: points.size] = points.ravel()
    spare_v = min(*move.room.spare_v(0.0), *move.room.spare_v(1.0))
    step_ns = round(profile.step_s * 1e9)
    return program.play_profile(move.to_m, len(points), step_ns, _MAKING_UP_SHARE * spare_v)


def _stays_cool(session: Session, profile: Profile, held_v: float) -> bool:
    limits, heat = session.limits, float(session.block.loop.monitor.heat)
    heating = limits.heat_per_volt_squared * (held_v + profile.output_v) ** 2
    added = np.maximum(heating - heat, 0.0).sum() * profile.step_s * limits.thermal_rate
    holding = max(heating[0], heating[-1], 1.0)
    return bool(heating.max() <= 1.001 * holding or heat + added <= _MOST_HEAT)


def _seems_to_stop_in_time(
    session: Session, profile: Profile, from_m: float, load_v: float
) -> bool:
    """As the travel trip looks ahead, but with half of its slack."""
    limits, position_m = session.limits, from_m + profile.position_m
    velocity_m_s = np.gradient(position_m, profile.step_s)
    brake_v = np.where(velocity_m_s > 0, limits.low_v, limits.high_v)
    spare_v = np.maximum(np.abs(brake_v - load_v), 0.05 * np.abs(brake_v))
    stopping_s = limits.reaction_s + 0.5 * np.abs(velocity_m_s) / (limits.plant_gain * spare_v)
    stops_at_m, slack_m = position_m + velocity_m_s * stopping_s, 0.5 * limits.travel_slack_m
    low_m = min(limits.low_m, from_m, position_m[-1]) - slack_m
    high_m = max(limits.high_m, from_m, position_m[-1]) + slack_m
    return bool(low_m <= stops_at_m.min() and stops_at_m.max() <= high_m)
