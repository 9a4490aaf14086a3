"""The two ways to stop. Zero volts is not one by itself: the slider has no friction."""

from controller.kernel.codes import CUT
from controller.kernel.records import Loop
from controller.kernel.rows import COIL_OFF
from hal.native.jit import compiled, rarely


@compiled
def cut(loop: Loop, result: int) -> None:
    """End with 0 V in this very cycle."""
    rarely()
    loop.ended, loop.by_law = True, False
    loop.phase, loop.ending.result = COIL_OFF, result


@compiled
def stop(loop: Loop) -> None:
    """Have the supervisor bring the slider to rest, and then end."""
    rarely()
    loop.stopping, loop.by_law = True, False


@compiled
def trip(loop: Loop, code: int, value: float, allowed: float, trusted: bool) -> None:
    """Latch the first trip. Stop if the feedback is still `trusted`; otherwise cut."""
    rarely()
    if loop.trip.code == 0:
        loop.trip.code, loop.trip.time_s = code, loop.time_s
        loop.trip.value, loop.trip.limit = value, allowed
    if trusted:
        stop(loop)
    else:
        cut(loop, CUT)
