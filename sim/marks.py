"""The simulated rig's switches and index."""

import math

from hal.common.inputs import RELOAD_COUNT, SWITCH_COUNT
from hal.common.inputs_cycle import hide_reload
from hal.driver import INDEX, Reading
from hal.native.jit import compiled
from sim.state import POSITION, RigState, Switch

_BOUNCES = 4


@compiled
def note_marks(rig: RigState, reading: Reading, index_count: float, now_ns: int) -> None:
    """Add to a fresh reading. `index_count` is what the counter would hold at the index."""
    position_m = rig.state[POSITION] + rig.flex_m
    reading.marks = 0
    for number in range(SWITCH_COUNT):
        switch = rig.switches[number]
        if switch.mark and _is_closed(switch, position_m, now_ns):
            reading.marks |= switch.mark
    if not rig.marks & INDEX or math.isnan(reading.count):
        return

    index = rig.index
    beyond_m = position_m - index.at_m
    if beyond_m * index.beyond_m <= 0:
        index.seen, index.count = True, index_count
    index.beyond_m = beyond_m
    if index.reloads:
        if index.seen:
            reading.count = int(reading.count - index.count) + RELOAD_COUNT & rig.counter_mask
        hide_reload(index.reload, reading, now_ns)
    elif index.seen:
        reading.marks |= INDEX
        reading.index_count = index.count


@compiled
def _is_closed(switch: Switch, position_m: float, now_ns: int) -> bool:
    depth_m = switch.side * (position_m - switch.at_m)
    pressed = depth_m >= (-switch.hysteresis_m if switch.pressed else 0.0)
    if pressed != switch.pressed:
        switch.pressed, switch.still_ns = pressed, now_ns + switch.bounce_ns
    if now_ns >= switch.still_ns:
        return pressed
    left = (switch.still_ns - now_ns) / switch.bounce_ns
    return pressed == (_BOUNCES * (1 - left * left) % 1 < 0.5)  # The bounces are of unequal length.
