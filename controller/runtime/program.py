"""What the loop is to do, as instructions in a queue that it works through at its own pace.

With the queue empty it holds position. The loop sees an instruction only once it is whole.
"""

import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from controller.kernel import codes, records
from controller.kernel.records import Gains, Limits
from controller.runtime.block import PROGRAM_SLOTS, Block
from hal.records import order_memory


@dataclass(eq=False)
class Instruction:
    kind: int
    fields: dict[str, Any] = field(default_factory=dict)
    # Filled in once the loop has finished it.
    done: bool = False
    started_s: float = 0.0
    from_m: float = 0.0
    to_m: float = 0.0
    ramp_s: float = 0.0  # of a move; 0 for a raw step
    timed_out: bool = False
    ended_by: int = 0  # of a creep
    found_v: float = 0.0
    delay_s: float = 0.0


def wait(duration_s: float, *, after_ramp: bool = False) -> Instruction:
    """With `after_ramp`, the time counts from when the last ramp and its dwell are over."""
    return Instruction(codes.WAIT, {"duration_s": duration_s, "after_ramp": after_ramp})


def wait_until_quiet(
    tolerance_m: float, dwell_s: float, timeout_s: float, *, harmless_m: float = 0.0
) -> Instruction:
    """Until the position has stayed within `tolerance_m` of the target for `dwell_s`.

    If it never does, that counts as `timed_out` unless it at last stays within `harmless_m`.
    """
    fields = {"tolerance_m": tolerance_m, "duration_s": dwell_s, "timeout_s": timeout_s}
    return Instruction(codes.WAIT_QUIET, fields | {"value": harmless_m})


def move_by(distance_m: float, *, raw: bool = False) -> Instruction:
    """Step the target. A step that would saturate becomes a ramp, unless it is to be `raw`."""
    return Instruction(codes.MOVE, {"value": distance_m, "relative": True, "raw": raw})


def move_to(position_m: float, *, raw: bool = False) -> Instruction:
    return Instruction(codes.MOVE, {"value": position_m, "raw": raw})


def play_profile(position_m: float, points: int, step_ns: int, most_v: float) -> Instruction:
    """Use `moving.load_move`, which fills the table. `most_v` may be added to make up a lag."""
    table = {"table_length": points, "table_step_ns": step_ns}
    duration_s = (points - 1) * step_ns * 1e-9
    fields = {"value": position_m, "duration_s": duration_s, "most_v": most_v, **table}
    return Instruction(codes.PROFILE, fields)


def retune(gains: Gains, limits: Limits) -> Instruction:
    """Use `Session.retuning`, which checks the design first."""
    return Instruction(codes.RETUNE, {"gains": gains, "limits": limits})


def inject(
    offset_v: float = 0.0,
    *,
    table_length: int = 0,
    table_step_ns: int = 1,
    table_scale_v: float = 0.0,
    fade_s: float = 0.0,
) -> Instruction:
    """From now on add `offset_v`, and the block's table times a scale, to the law's output.

    The table repeats from time 0, each entry lasting `table_step_ns`. The scale moves from its
    last value to the new one over `fade_s`. `inject()` ends it all.
    """
    table = {"table_length": table_length, "table_step_ns": max(table_step_ns, 1)}
    return Instruction(
        codes.INJECT,
        {"value": offset_v, "table_scale_v": table_scale_v, "duration_s": fade_s, **table},
    )


def end() -> Instruction:
    """Brake, park, prove that the slider rests, and switch the coil off: the run is complete."""
    return Instruction(codes.END)


def check_direction() -> Instruction:
    """Pulse the coil, unless that has been done since enabling, and catch the slider again.

    It finds `found_v`, the signed pulse that moved the slider, and a rough `delay_s`. A reversed
    or a silent rig trips.
    """
    return Instruction(codes.CHECK)


def prove() -> Instruction:
    """Nudge until the count moves, or trip."""
    return Instruction(codes.PROVE)


# The rest are for homing, while the guard holds the slider in place of the law.


def creep(
    distance_m: float,
    speed_m_s: float,
    timeout_s: float,
    *,
    most_v: float,
    touch_v: float,
    until_marks: int = 0,
    released: bool = False,
) -> Instruction:
    """Move at a steady speed, to `to_m`. `found_v` is the mean output over the second half.

    It ends early once the load exceeds `most_v` or rises steeply by `touch_v`; or once one of
    `until_marks` is pressed, or all of them are `released`.
    """
    way = {"value": distance_m, "relative": True, "speed_m_s": speed_m_s, "timeout_s": timeout_s}
    until = {"most_v": most_v, "touch_v": touch_v, "marks": until_marks, "released": released}
    return Instruction(codes.CREEP, way | until)


def rest() -> Instruction:
    """Until the slider rests, at `to_m`, held by `found_v`."""
    return Instruction(codes.REST)


def rename(shift_m: float) -> Instruction:
    """Add `shift_m` to every position from now on."""
    return Instruction(codes.RENAME, {"value": shift_m})


def engage(target_m: float) -> Instruction:
    """Hand the slider to the law, and wait until that has brought it to `target_m`."""
    return Instruction(codes.ENGAGE, {"value": target_m})


class Queue:
    """The front's end of the queue, which any of its threads may use."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._waiting: deque[Instruction] = deque()
        self._sent: deque[Instruction] = deque()
        self._lock = threading.Lock()

    def exchange(self, new: Iterable[Instruction] = ()) -> int:
        """Collect what is finished and send what fits. Return how many are still to finish."""
        loop, slots = self._block.loop, self._block.program
        with self._lock:
            self._waiting.extend(new)
            sent, done = int(loop.sent), int(loop.done)
            order_memory()
            for index in range(sent - len(self._sent), done):
                instruction, slot = self._sent.popleft(), slots[index % PROGRAM_SLOTS]
                for name in ("started_s", "from_m", "to_m", "ramp_s", "found_v", "delay_s"):
                    setattr(instruction, name, float(slot[name]))
                instruction.ended_by = int(slot.ended_by)
                instruction.timed_out, instruction.done = bool(slot.timed_out), True
            while self._waiting and len(self._sent) < PROGRAM_SLOTS:
                self._sent.append(instruction := self._waiting.popleft())
                record = records.Instruction()
                for name, value in {"kind": instruction.kind, **instruction.fields}.items():
                    setattr(record, name, value)
                slots[sent % PROGRAM_SLOTS] = record
                sent += 1
            order_memory()
            loop.sent = sent
            return len(self._sent) + len(self._waiting)
