"""What drivers share for switches and the index. `hal.common.inputs_cycle` is its compiled part."""

from hal.driver import HOME, INDEX, NEGATIVE_LIMIT, POSITIVE_LIMIT
from hal.records import Struct

# By their keys in a config, and in the order of their bits.
SWITCHES = {"negative": NEGATIVE_LIMIT, "positive": POSITIVE_LIMIT, "home": HOME}
SWITCH_COUNT = len(SWITCHES)
INPUTS = {**SWITCHES, "index": INDEX}

RELOAD_COUNT = 2**31 - 1  # the same number, whether a library takes it as signed or not


class Reload(Struct):
    """For a 32-bit counter that starts near 0, and loads `RELOAD_COUNT` at the index.

    That is so far away that the first reload cannot be mistaken. Later ones, at the same index,
    load what the counter already holds.
    """

    seen: bool
    shift: int  # from the counter's value to a count without the jump
    last: int
    last_ns: int  # set it to 0 after a pause, across which no speed holds
    counts_per_ns: float
