"""What is added to any law's output to cancel friction, steady tones and a dead band."""

import math

from controller.kernel.filters import clip, flushed
from controller.kernel.records import Loop
from hal.native.jit import compiled

# Coulomb's friction turns within this way, so that what is left of a ringing does not flip it.
_TURNING_M = 1e-9
# The dither's sizes, as shares of the dead band. Below the first, the force is exact whatever the
# true band is. Over the rest, a band that is stated twice too wide triples the gain.
_LEAST_DITHER, _DITHER_SPREAD = 1 / 16, 1 / 4
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread most evenly.
DRIFT_SHARE = 0.02  # of a tone's frequency, over which it is followed


@compiled
def cancelling_v(loop: Loop) -> float:
    """One cycle under the law."""
    cancelling = loop.cancelling
    _follow_friction(loop)
    cancelling.tones_v = 0.0
    for number in range(loop.gains.cancel.tone_count):
        cancelling.tones_v += _tone_v(loop, number)
    cancelling.time_s = loop.time_s
    cancelling.friction_v = cancelling.sliding_v + cancelling.sticking_v
    return cancelling.friction_v + cancelling.tones_v


@compiled
def friction_v(loop: Loop) -> float:
    return loop.gains.cancel.friction_v + loop.gains.cancel.sticking_v


@compiled
def _follow_friction(loop: Loop) -> None:
    """Dahl's law on the designed motion. On the measured one, too large a value would hunt."""
    cancelling, cancel, plant = loop.cancelling, loop.gains.cancel, loop.model.plant
    position_m = plant.parts[0, 0] if loop.gains.plant.parts else plant.position_m
    moved_m, cancelling.position_m = position_m - cancelling.position_m, position_m
    if not moved_m or cancelling.is_pushed:
        return
    sliding_v = math.copysign(cancel.friction_v, moved_m) - cancelling.sliding_v
    sliding_v *= -math.expm1(-abs(moved_m) * cancel.per_distance_m)
    sticking_v = math.copysign(cancel.sticking_v, moved_m) - cancelling.sticking_v
    sticking_v *= min(abs(moved_m) * (1 / _TURNING_M), 1.0)
    cancelling.sliding_v += sliding_v
    cancelling.sticking_v += sticking_v
    shift_load(loop, sliding_v + sticking_v)


@compiled
def shift_load(loop: Loop, added_v: float) -> None:
    """Tell the estimates of a change in the load that is known."""
    loop.observer.load_v += added_v
    loop.observer.standing_v += added_v
    loop.observer.earlier_v += added_v
    loop.observer.earliest_v += added_v
    loop.feedback_loss.load_v += added_v


@compiled
def _tone_v(loop: Loop, number: int) -> float:
    """Two phasors turn with the tone: the departure near its frequency, and the force against it.

    `design.tones` has the transfer function.
    """
    tone, state = loop.gains.cancel.tones[number], loop.cancelling.tones[number]
    angle = (tone.rad_s + state.drift_rad_s) * (loop.time_s - loop.cancelling.time_s)
    turn = complex(math.cos(angle), math.sin(angle))
    designed_m = (
        loop.trajectory.target_m if loop.cancelling.is_pushed else loop.model.plant.position_m
    )
    departure_m = loop.feedback.position_m - designed_m
    heard_m = turn * complex(state.heard_m[0], state.heard_m[1])
    heard_m += tone.weight * (departure_m - heard_m)
    force_v = turn * complex(state.force_v[0], state.force_v[1]) * tone.kept
    change_v = complex(tone.gain[0], tone.gain[1]) * heard_m * (loop.law.saturated == 0)
    # A force that has to keep turning against the phasor shows that the frequency is off.
    squared_v2 = force_v.real**2 + force_v.imag**2
    slip_rad = (change_v * force_v.conjugate()).imag / (squared_v2 + tone.faint_v**2)
    most_rad_s = DRIFT_SHARE * tone.rad_s
    drift_rad_s = state.drift_rad_s + tone.steering_per_s * slip_rad
    state.drift_rad_s = clip(drift_rad_s, -most_rad_s, most_rad_s)
    force_v += change_v
    if squared_v2 > tone.most_v**2:
        force_v *= tone.most_v / math.sqrt(squared_v2)
    state.heard_m[0], state.heard_m[1] = flushed(heard_m.real), flushed(heard_m.imag)
    state.force_v[0], state.force_v[1] = flushed(force_v.real), flushed(force_v.imag)
    return float(force_v.real)


@compiled
def through_dead_band_v(loop: Loop, output_v: float) -> float:
    """What to give the DAC. Note how much of that the dead band and the tones will take."""
    added_v = _dead_band_v(loop, output_v)
    loop.cancelling.lost_v = added_v + loop.cancelling.tones_v * loop.by_law
    return output_v + added_v


@compiled
def _dead_band_v(loop: Loop, output_v: float) -> float:
    """What to add, so that this much comes through the amplifier.

    By the sign alone, a band that is stated too wide would be a relay, and chatter. So near the
    band the output swings to either side of it in turn, and the errors of the two sides cancel.
    """
    cancelling, cancel = loop.cancelling, loop.gains.cancel
    output_v += cancel.offset_v
    cancelling.dithers_back = not cancelling.dithers_back
    if cancelling.dithers_back:
        cancelling.dither_v = -cancelling.dither_v
    else:
        cancelling.share += _GOLDEN - (cancelling.share >= 1 - _GOLDEN)
        size_v = (_LEAST_DITHER + _DITHER_SPREAD * cancelling.share) * cancel.dither_v
        cancelling.dither_v = size_v * (abs(output_v) < size_v)
    return cancelling.dither_v + math.copysign(cancel.dead_band_v, output_v + cancelling.dither_v)
