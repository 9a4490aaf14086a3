"""What the loop is to do, as instructions in a queue that it works through at its own pace.

With the queue empty it holds position. The loop sees an instruction only once it is whole.
"""

import math
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.kernel import codes, parameters
from controller.kernel.parameters import Gains, Limits
from controller.runtime.block import PROGRAM_SLOTS, Block
from hal.records import order_memory


@dataclass(eq=False)
class Instruction:
    kind: int
    fields: dict[str, Any] = field(default_factory=dict)
    cancelled: bool = False  # by a halt
    # Filled in once the loop has finished it.
    done: bool = False
    started_s: float = 0.0
    from_m: float = 0.0
    to_m: float = 0.0
    ramp_s: float = 0.0  # of a move; 0 for a raw step
    timed_out: bool = False
    ended_by: int = 0  # of a constant-speed move
    found_v: float = 0.0
    is_blurred: bool = False  # The slider was swinging as the switch closed.
    delay_s: float = 0.0


def wait(duration_s: float, *, after_move: bool = False, judged: bool = False) -> Instruction:
    """With `after_move`, the time counts from the end of the last move.

    While a wait is `judged`, no routine test pulse disturbs it. It then also counts from the end of
    the dwell that the metrics need after a slow move.
    """
    fields = {"duration_s": duration_s, "after_move": after_move, "judged": judged}
    return Instruction(codes.WAIT, fields | {"value": float(judged)})


def watch(duration_s: float) -> Instruction:
    """Wait, and find the least and the greatest error since the last watch: `from_m` and `to_m`."""
    return Instruction(codes.WATCH, {"duration_s": duration_s, "judged": True})


def wait_until_still(
    tolerance_m: float, dwell_s: float, timeout_s: float, *, harmless_m: float = 0.0
) -> Instruction:
    """Until the position has stayed within `tolerance_m` of the target for `dwell_s`.

    If it never does, that counts as `timed_out` unless it at last stays within `harmless_m`.
    """
    fields = {"tolerance_m": tolerance_m, "duration_s": dwell_s, "timeout_s": timeout_s}
    return Instruction(codes.WAIT_STILL, fields | {"value": harmless_m, "judged": True})


class Pace(NamedTuple):
    """The most that a move may use, if the limits allow that much."""

    speed_m_s: float = math.inf
    acceleration_m_s2: float = math.inf


FASTEST = Pace()


def move(
    length_m: float, shape: int, pace: Pace = FASTEST, *, relative: bool = False
) -> Instruction:
    """Change the target, also in mid-move. `shape` is one of those in `kernel.codes`."""
    fields = {"value": length_m, "relative": relative, "shape": shape}
    return Instruction(codes.MOVE, fields | pace._asdict())


def follow(points: int) -> Instruction:
    """Follow the points that a `Feed` gives. If they run dry, it halts and is `timed_out`."""
    return Instruction(codes.FOLLOW, {"points": points, "judged": True})


def set_zero(shift_m: float) -> Instruction:
    """From now on, the rows' positions are the loop's plus this."""
    return Instruction(codes.SET_ZERO, {"value": shift_m})


def retune(gains: Gains, limits: Limits, *, at_model: bool = False) -> Instruction:
    """Use `Session.retuning`, which checks the design first.

    With `at_model` the mean output carries over, and not that of one instant: soft gains would be
    slow to work off a peak of noise or ringing that was left in the integral.
    """
    return Instruction(codes.RETUNE, {"gains": gains, "limits": limits, "at_model": at_model})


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


def verify(timeout_s: float = 0.0, *, switch_off: bool = False) -> Instruction:
    """Wait while a swing builds up; if it still does after `timeout_s`, trip.

    With `switch_off`, then stop, park and verify the rest: the run is complete.
    """
    fields = {"timeout_s": timeout_s, "switch_off": switch_off, "judged": True}
    return Instruction(codes.VERIFY, fields)


def test_polarity() -> Instruction:
    """Unless that has been done since enabling. It finds a rough `delay_s`."""
    return Instruction(codes.TEST_POLARITY)


def test_feedback() -> Instruction:
    """Pulse until the count moves, or trip."""
    return Instruction(codes.TEST_FEEDBACK)


def test_feedback_after_move() -> Instruction:
    """The same once the move is over, unless the count has changed since it began."""
    return Instruction(codes.TEST_FEEDBACK, {"after_move": True})


# The rest are for homing, while the velocity loop holds the slider in place of the law.


def home() -> Instruction:
    """Test the polarity, lift the slider off its stop, and hand it to the velocity loop.

    `found_v` is the push that moved it.
    """
    return Instruction(codes.HOME)


def run(
    distance_m: float,
    speed_m_s: float,
    *,
    most_v: float,
    touch_v: float,
    until_inputs: int = 0,
    released: bool = False,
    passes: int = 0,
) -> Instruction:
    """Move at a constant speed, to `to_m`. `found_v` is the mean output, mostly of the later part.

    It ends early once the load exceeds `most_v` or rises steeply by `touch_v`; or once one of
    `until_inputs` is pressed, or all of them are `released`. It `passes` these limit switches.
    """
    way = {"value": distance_m, "speed_m_s": speed_m_s, "passes": passes}
    until = {"most_v": most_v, "touch_v": touch_v, "inputs": until_inputs, "released": released}
    return Instruction(codes.RUN, way | until)


def rest() -> Instruction:
    """Until the slider rests, at `to_m`, held by `found_v`."""
    return Instruction(codes.REST)


def press(output_v: float) -> Instruction:
    """Make the velocity loop start from this output."""
    return Instruction(codes.PRESS, {"value": output_v})


def set_position(shift_m: float, *, located: bool = True) -> Instruction:
    """Add `shift_m` to every position from now on. Once it is `located`, the travel applies."""
    return Instruction(codes.SET_POSITION, {"value": shift_m, "located": located})


def engage(target_m: float) -> Instruction:
    """Hand the slider to the law, and wait until that has brought it to `target_m`."""
    return Instruction(codes.ENGAGE, {"value": target_m})


class Queue:
    """The host process's end of the queue, which any of its threads may use."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._waiting: deque[Instruction] = deque()
        self._sent: deque[Instruction] = deque()
        self._lock = threading.RLock()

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
                instruction.is_blurred = bool(slot.is_blurred)
                instruction.timed_out = bool(slot.timed_out)
                instruction.done = not instruction.cancelled
            while self._waiting and len(self._sent) < PROGRAM_SLOTS:
                self._sent.append(instruction := self._waiting.popleft())
                record = parameters.Instruction()
                for name, value in {"kind": instruction.kind, **instruction.fields}.items():
                    setattr(record, name, value)
                slots[sent % PROGRAM_SLOTS] = record
                sent += 1
            order_memory()
            loop.sent = sent
            return len(self._sent) + len(self._waiting)

    def order(self, move: Instruction) -> None:
        """Give a new target at once. The loop may read it in part, but then reads it again."""
        loop, order = self._block.loop, self._block.order
        with self._lock:
            for name, value in move.fields.items():
                setattr(order, name, value)
            order_memory()
            order.halts = loop.halts
            order_memory()
            loop.orders += 1

    def halt(self) -> None:
        """Cancel all that is unfinished, and have the loop come to rest and hold."""
        loop = self._block.loop
        with self._lock:
            self.exchange()
            for instruction in (*self._sent, *self._waiting):
                instruction.cancelled = True
            self._waiting.clear()
            loop.cancelled = loop.sent
            order_memory()
            loop.halts += 1
            order_memory()
            loop.park = 0
