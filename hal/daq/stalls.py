"""Telling when the PC stalled inside a read, which is where a cycle spends most of its time.

Such a count was taken at an unknown moment. With the cycle's stamp on it, all the motion during the
stall would seem to have taken one period, and the law would answer that speed with a kick.
"""

from hal.daq.records import Stalls
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled


@compiled
def read_stalled(stalls: Stalls, began_ns: int) -> bool:
    """Never twice in a row: a card that is always slow is for the start-up check to refuse."""
    slow = 0 < stalls.longest_read_ns < monotonic_ns() - began_ns
    stalls.dropped = slow and not stalls.dropped
    return stalls.dropped
