"""A design as the loop's record of gains."""

import math

import numpy as np

from controller.config.model import Config
from controller.design.designer import Design
from controller.design.profile import averages
from controller.kernel.parameters import (
    DELAY_SLOTS,
    WINDOW_SLOTS,
    Cancel,
    Gains,
    Limits,
    NominalPlant,
)
from controller.systems.law import law_class, law_names
from controller.systems.linear import Plant

_TONES_SHARE = 0.1  # of the coil's range, for all of them together
_STEERING = 0.25  # With the amplitude's own integral, this damps the frequency critically.


def gains_record(design: Design) -> Gains:
    gains = Gains()
    gains.law = law_names().index(design.law)
    law = law_class(design.law)(**design.gains)
    values = np.frombuffer(law.record(design.model).tobytes())
    gains.values[: len(values)], gains.winds_up = values, law.winds_up
    _set_plant(gains.plant, design.model)
    _set_windows(gains, design)
    gains.velocity_filter_s = design.model.velocity_filter_s
    gains.notch_cut, gains.notch_a1, gains.notch_a2 = design.model.notch_coefficients()
    return gains


def cancel_record(config: Config, design: Design, limits: Limits) -> Cancel:
    cancel, plant, period_s = Cancel(), config.plant, design.model.period_s
    cancel.dead_band_v, cancel.offset_v = plant.dead_band, plant.amplifier_offset
    # A link that is slower than the loop may average the two sides, or keep to one.
    cancel.dither_v = plant.dead_band * (limits.update_s < 1.01 * period_s)
    cancel.sticking_v = plant.sticking / plant.newtons_per_volt
    cancel.friction_v = plant.friction_n / plant.newtons_per_volt
    cancel.per_distance_m = 1 / plant.friction.distance if plant.friction else 0.0
    cancel.tone_count = len(tones := design.linear.tones)
    cancel.is_on = bool(cancel.dead_band_v or cancel.sticking_v or cancel.friction_v or tones)
    most_v = min(limits.small_v, _TONES_SHARE * min(limits.high_v, -limits.low_v))
    for tone, record in zip(tones, cancel.tones, strict=False):
        record.weight, record.kept, gain = tone.coefficients(period_s)
        record.rad_s, record.gain[:] = tone.rad_s, (gain.real, gain.imag)
        record.steering_per_s = _STEERING / tone.time_s
        record.faint_v, record.most_v = limits.still_m / abs(tone.yielding_m_v), most_v / len(tones)
    return cancel


def _set_plant(nominal: NominalPlant, plant: Plant) -> None:
    nominal.rigid_share = plant.rigid_share
    if not (plant.spring_per_s2 or plant.drag_per_s or plant.modes or plant.delay_s):
        return
    nominal.parts = count = len(plant.parts)
    nominal.identity = hash((*plant.parts, plant.plant_gain, plant.delay_s))
    cycles = plant.delay_s / plant.period_s
    nominal.stride = 1 + math.floor(cycles / (DELAY_SLOTS - 2))
    nominal.delay_slots = cycles / nominal.stride
    nominal.steps[:count] = plant.sampled_parts(plant.period_s)
    nominal.flex_m_v[1:count] = [m.gain * plant.plant_gain / m.rad_s**2 for m in plant.modes]


def _set_windows(gains: Gains, design: Design) -> None:
    """A mode that is too slow for the memory is left to the feedback."""
    used = 0
    for length, decay in sorted(averages(design.model)):
        cycles = max(math.floor(length + 1e-9), 1)
        if used + cycles > WINDOW_SLOTS:
            break
        window = gains.windows[gains.window_count]
        window.cycles, window.decay, window.oldest = cycles, decay, decay**cycles
        window.fraction = max(length - cycles, 0.0)
        whole = cycles if decay == 1 else (1 - window.oldest) / (1 - decay)
        window.per_weight = 1 / (whole + window.fraction * window.oldest)
        gains.window_count, used = gains.window_count + 1, used + cycles
    gains.tail_cycles = used + math.ceil(design.model.delay_s / design.model.period_s) + 1
