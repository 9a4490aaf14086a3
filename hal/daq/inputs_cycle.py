"""The compiled part of `hal.daq.inputs`."""

from hal.common.inputs import SWITCH_COUNT
from hal.common.inputs_cycle import hide_reload
from hal.daq.inputs import OUT_OF_RANGE
from hal.daq.records import Inputs
from hal.driver import FRESH, INDEX, NO_SAMPLE, Reading
from hal.native.jit import compiled

_MOST_SPIKES = 3


@compiled
def fill_in(inputs: Inputs, reading: Reading, now_ns: int) -> int:
    """From what the card has just given: `sample` or `volts`, and `levels`."""
    if inputs.is_analog:
        if not inputs.low_v <= inputs.volts <= inputs.high_v:
            inputs.spikes += 1
            return OUT_OF_RANGE if inputs.spikes > _MOST_SPIKES else NO_SAMPLE
        inputs.spikes = 0
        reading.count = inputs.volts * inputs.counts_per_volt
    else:
        reading.count = inputs.sample
    if inputs.fitted:
        reading.marks = 0
        for number in range(SWITCH_COUNT):
            mask = inputs.switch_masks[number]
            if mask and inputs.levels & mask == inputs.pressed_levels[number]:
                reading.marks |= 1 << number
        if inputs.fitted & INDEX:
            hide_reload(inputs.reload, reading, now_ns)
    return FRESH
