"""The limit switches and the encoder's index, for a rig that has them."""

from controller.kernel.codes import LIMIT_SWITCH
from controller.kernel.records import Loop
from controller.kernel.stopping import trip
from hal.conversion import counts_moved
from hal.driver import INDEX, NEGATIVE_LIMIT, POSITIVE_LIMIT
from hal.native.jit import compiled, rarely

_PRESSED_FOR_S = 1e-3  # Anything shorter is interference.


@compiled
def note_marks(loop: Loop) -> None:
    rarely()
    marks, feedback = loop.marks, loop.feedback
    marks.pressed = feedback.reading.marks
    if marks.pressed & INDEX and not marks.index_found:
        counts = counts_moved(feedback.counter, feedback.reading.index_count)
        marks.index_m = feedback.measured_m + counts * feedback.counter.metres_per_count
        marks.index_found = True


@compiled
def check_switches(loop: Loop, elapsed_s: float) -> None:
    """A pressed limit switch allows any move but one towards it."""
    rarely()
    marks, position_m = loop.marks, loop.feedback.measured_m
    marks.lowest_m = min(marks.lowest_m, position_m)
    marks.highest_m = max(marks.highest_m, position_m)
    slack_m = loop.limits.travel_slack_m
    below = marks.pressed & NEGATIVE_LIMIT and position_m < marks.highest_m - slack_m
    above = marks.pressed & POSITIVE_LIMIT and position_m > marks.lowest_m + slack_m
    # Counting down slowly sees through a bouncing contact.
    marks.pressed_s = max(marks.pressed_s + (1.0 if below or above else -0.1) * elapsed_s, 0.0)
    if marks.pressed_s > max(_PRESSED_FOR_S, 1.5 * loop.limits.update_s):
        trip(loop, LIMIT_SWITCH, position_m, -1.0 if below else 1.0, True)
