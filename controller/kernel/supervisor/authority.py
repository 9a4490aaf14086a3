"""What a move finds out about the real slider while it speeds up, so that it can brake in time."""

import math

from controller.kernel.filters import clip
from controller.kernel.observer import spring_v
from controller.kernel.planning import PROFILE_SHARES
from controller.kernel.records import Loop
from hal.native.jit import subroutine

_TRUSTED_SHARE = 0.95  # A mass that is this near to the nominal one is left to the feedback.
_LEAST_AUTHORITY, _MOST_AUTHORITY = 0.25, 2.0
_UNLEARNED_SHARE = 2 * (1 - _TRUSTED_SHARE)  # of the force, where speeding up turns into braking
_TELLING_DEPARTURES = 20  # A shorter way says more about the encoder than about the mass.
_TELLING_SHARE = 0.1  # of the coil's range: a weaker push says more about friction
_BRAKING_DOUBT = 0.4  # by which a delay or a mode that nobody has stated may lengthen the braking
_FEEDBACK_FILTER_S = 2e-3  # thins out the ripple of single counts


@subroutine
def begin_learning(loop: Loop, way: float) -> None:
    """At each new target, for which the slider is to be pushed this way."""
    trajectory = loop.trajectory
    trajectory.way, trajectory.learning = way, True
    trajectory.prior = trajectory.ratio if trajectory.age else 1.0
    trajectory.ratio = trajectory.prior
    trajectory.slider_from_m = loop.feedback.position_m
    trajectory.model_from_m = loop.model.plant.position_m
    trajectory.from_m_s = loop.model.velocity_m_s if trajectory.age else 0.0
    trajectory.excess_m = trajectory.excess_m_s = 0.0


@subroutine
def learn_authority(loop: Loop, elapsed_s: float) -> None:
    """Compare the slider's way with what its output gives the nominal plant, both beyond coasting.

    A heavy slider is then asked for no more than it can do.
    """
    trajectory, limits, model, way = loop.trajectory, loop.limits, loop.model, loop.trajectory.way
    gone_m = loop.feedback.position_m - trajectory.slider_from_m
    designed_m = model.plant.position_m - trajectory.model_from_m
    trajectory.slider_from_m += trajectory.from_m_s * elapsed_s
    trajectory.model_from_m += trajectory.from_m_s * elapsed_s
    net_v = loop.output_v - loop.observer.standing_v - spring_v(loop, loop.feedback.position_m)
    designed_v = model.output_v - spring_v(loop, model.plant.position_m)
    gained_m_s = limits.plant_gain * (net_v - designed_v) * elapsed_s
    trajectory.excess_m += (trajectory.excess_m_s + 0.5 * gained_m_s) * elapsed_s
    trajectory.excess_m_s += gained_m_s
    telling_m = _TELLING_DEPARTURES * limits.departure_m
    telling_v = _TELLING_SHARE * min(limits.high_v, -limits.low_v)
    is_cruising = way * trajectory.velocity_m_s >= trajectory.speed_m_s
    if way * designed_v > telling_v:
        due_m = max(way * (designed_m + trajectory.excess_m), 0.0)
        ratio = (max(way * gone_m, 0.0) + trajectory.prior * telling_m) / (due_m + telling_m)
        trajectory.ratio = ratio
        authority = clip(1.0, ratio * _TRUSTED_SHARE, ratio / _TRUSTED_SHARE)
        trajectory.authority = clip(authority, _LEAST_AUTHORITY, _MOST_AUTHORITY)
        _learn_reserve(loop, net_v - designed_v, elapsed_s)
    elif abs(designed_m) > telling_m and (way * designed_v < -telling_v or is_cruising):
        trajectory.learning = False


@subroutine
def _learn_reserve(loop: Loop, feedback_v: float, elapsed_s: float) -> None:
    """Turning to brake is twice the change of force, so the feedback will need twice as much."""
    trajectory = loop.trajectory
    feedback_v += loop.law.signals.withheld_v
    weight = elapsed_s / (elapsed_s + _FEEDBACK_FILTER_S)
    trajectory.feedback_v += weight * (feedback_v - trajectory.feedback_v)
    back_m_s2 = trajectory.down_m_s2 if trajectory.way > 0 else trajectory.up_m_s2
    share = 2 * abs(trajectory.feedback_v) * loop.limits.plant_gain / back_m_s2
    trajectory.reserve = max(trajectory.reserve, share - (1 - PROFILE_SHARES[0]))


@subroutine
def most_reserve(loop: Loop, distance_m: float) -> float:
    """The share of the braking that may be kept back, for want of room beyond the target."""
    trajectory, limits = loop.trajectory, loop.limits
    up_m_s2, down_m_s2, target_m = trajectory.up_m_s2, trajectory.down_m_s2, trajectory.target_m
    back_m_s2 = down_m_s2 if distance_m > 0 else up_m_s2
    room_m = max(limits.high_m - target_m if distance_m > 0 else target_m - limits.low_m, 0.0)
    way_m = abs(distance_m) * (1 - back_m_s2 / (up_m_s2 + down_m_s2))
    way_m = min(way_m, 0.5 * trajectory.speed_m_s**2 / back_m_s2)
    return _BRAKING_DOUBT - room_m / way_m if room_m < _BRAKING_DOUBT * way_m else 0.0


@subroutine
def safe_braking_m_s2(
    loop: Loop, braking_m_s2: float, speed_m_s: float, distance_m: float, target_m: float
) -> float:
    """So gentle that a slider that is heavier than was learned still stops within the travel."""
    limits = loop.limits
    room_m = max(limits.high_m - target_m if distance_m > 0 else target_m - limits.low_m, 0.0)
    room_m += loop.machine.envelope.margin_m
    way_m = min(0.5 * abs(distance_m), 0.5 * speed_m_s**2 / braking_m_s2)
    way_m += math.sqrt(2 * way_m * braking_m_s2) * limits.reaction_s  # until the feedback has it
    if _UNLEARNED_SHARE * way_m <= room_m:
        return braking_m_s2
    return min(braking_m_s2, room_m / (_UNLEARNED_SHARE * limits.yielding_s2))
