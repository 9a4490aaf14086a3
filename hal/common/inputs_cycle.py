"""The compiled part of `hal.common.inputs`."""

from hal.common.inputs import RELOAD_COUNT, Reload
from hal.driver import INDEX, Reading
from hal.native.jit import compiled, rarely

_MASK, _HALF, _QUARTER = 2**32 - 1, 2**31, 2**30


@compiled
def hide_reload(reload: Reload, reading: Reading, now_ns: int) -> None:
    """Take the counter's value from `reading.count`, and put a count without the jump there.

    The index is exact against all later counts. Against earlier ones it is as good as the guess
    of how far the slider went in that one interval.
    """
    raw = int(reading.count)
    if not reload.seen:
        moved = (raw - reload.last + _HALF & _MASK) - _HALF
        elapsed_ns = now_ns - reload.last_ns if reload.last_ns else 0
        if abs(moved) <= _QUARTER:
            reload.counts_per_ns = moved / elapsed_ns if elapsed_ns > 0 else 0.0
            reload.last, reload.last_ns = raw, now_ns
            return
        rarely()
        reload.seen = True
        reload.shift = reload.last + round(reload.counts_per_ns * elapsed_ns) - raw
    reading.count = raw + reload.shift & _MASK
    reading.index_count = RELOAD_COUNT + reload.shift & _MASK
    reading.marks |= INDEX
