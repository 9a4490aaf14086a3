"""Handing over between the law and what cancels beside it: at a move's start, and at a retune."""

import math

from controller.kernel.cancelling import friction_v
from controller.kernel.filters import clip
from controller.kernel.monitor import has_arrived
from controller.kernel.observer import standing_v
from controller.kernel.parameters import Instruction
from controller.kernel.records import Loop
from controller.kernel.steering import hand_over
from controller.systems.linear import MOST_TONES
from hal.native.jit import subroutine

_DISPROVED = 1.5  # Breaking away may take this many times the friction.


@subroutine
def forget_friction(loop: Loop) -> float:
    """Leave all of it to the law. Return how much that is."""
    cancelling, plant = loop.cancelling, loop.model.plant
    given_v = cancelling.sliding_v + cancelling.sticking_v
    cancelling.sliding_v = cancelling.sticking_v = 0.0
    cancelling.position_m = plant.parts[0, 0] if loop.gains.plant.parts else plant.position_m
    return given_v


@subroutine
def take_up_friction(loop: Loop) -> None:
    """Before a move from rest. The law may lean on the friction either way, by its history.

    What the output has beyond the load tells how.
    """
    cancelling, cancel, held_v = loop.cancelling, loop.gains.cancel, loop.observer.standing_v
    most_v, cancelling.is_pushed = friction_v(loop), False
    if not (most_v and has_arrived(loop)):
        return
    given_v = cancelling.sliding_v + cancelling.sticking_v
    _narrow_down_load(loop, held_v, given_v)
    leaning_v = held_v - cancelling.load_v
    cancelling.sticking_v = clip(
        leaning_v - cancelling.sliding_v, -cancel.sticking_v, cancel.sticking_v
    )
    cancelling.sliding_v = leaning_v - cancelling.sticking_v
    model = loop.model
    hand_over(loop, loop.gains, loop.law, model.plant.position_m, 0.0, given_v - leaning_v)


@subroutine
def _narrow_down_load(loop: Loop, held_v: float, given_v: float) -> None:
    """Friction is bounded, so a rest may disprove the load. Then go midway between the two ways."""
    cancelling, most_v = loop.cancelling, friction_v(loop)
    if given_v >= 0:
        cancelling.forward_v = held_v - given_v
    if given_v <= 0:
        cancelling.backward_v = held_v - given_v
    cancelling.is_elsewhere |= abs(held_v - cancelling.load_v) > _DISPROVED * most_v
    if cancelling.is_elsewhere and abs(cancelling.forward_v - cancelling.backward_v) < most_v:
        cancelling.load_v = (cancelling.forward_v + cancelling.backward_v) / 2
    cancelling.load_v = clip(cancelling.load_v, held_v - most_v, held_v + most_v)


@subroutine
def retune_cancelling(loop: Loop, new: Instruction) -> float:
    """Return by how much more the present voltage comes through the new dead band."""
    cancelling, was, cancel = loop.cancelling, loop.gains.cancel, new.gains.cancel
    if new.limits.start_v != loop.limits.start_v:
        cancelling.load_v, cancelling.is_elsewhere = new.limits.start_v, False
    cancelling.friction_v = cancelling.tones_v = 0.0
    for number in range(MOST_TONES):
        if cancel.tones[number].rad_s != was.tones[number].rad_s:
            tone = cancelling.tones[number]
            tone.heard_m[0] = tone.heard_m[1] = tone.drift_rad_s = 0.0
            tone.force_v[0] = tone.force_v[1] = 0.0
    if cancel.dead_band_v == was.dead_band_v:
        return 0.0
    added_v = math.copysign(was.dead_band_v, standing_v(loop) + was.offset_v)
    given_v = standing_v(loop) + added_v + cancel.offset_v
    return added_v - clip(given_v, -cancel.dead_band_v, cancel.dead_band_v)
