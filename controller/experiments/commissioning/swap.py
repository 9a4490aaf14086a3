"""Changing to or from the soft gains."""

import copy
import math
from collections.abc import Callable

from controller.runtime import program
from controller.runtime.parameters import gains_record
from controller.runtime.program import Instruction
from controller.runtime.session import Session


def swap(session: Session, retuning: Callable[[], Instruction]) -> list[Instruction]:
    """Change gains so that the mean output carries over, and not that of one instant.

    The loop hands over at the designed response if the slider is within `still_m` of it. The first
    instruction widens that band for this one cycle: soft gains would be slow to work off a peak
    of noise or ringing that was left in the integral.
    """
    limits = copy.copy(session.limits)
    limits.still_m = math.inf
    return [program.retune(gains_record(session.design), limits), retuning()]
