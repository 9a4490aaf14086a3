"""What the rooms above may read of the running loop."""

import math

from controller.kernel.codes import PROFILE
from controller.kernel.states import State
from controller.runtime.block import Block


class LoopView:
    """Each value is the newest. Two of them may be from different cycles."""

    def __init__(self, block: Block) -> None:
        self._loop, self._order = block.loop, block.order

    @property
    def state(self) -> State:
        return State(int(self._loop.machine.state))

    @property
    def time_s(self) -> float:
        return float(self._loop.time_s)

    @property
    def position_m(self) -> float:
        return float(self._loop.feedback.measured_m)

    @property
    def target_m(self) -> float:
        """The newest, even if the loop has yet to take it."""
        return float(self._order.value if self._has_order else self._loop.trajectory.target_m)

    @property
    def is_moving(self) -> bool:
        """Whether a ramp, a profile or a path is under way, or about to be."""
        return self._has_order or bool(self._loop.by_law and self._loop.trajectory.moving)

    @property
    def is_ramping(self) -> bool:
        """Then any new target is ramped to as well."""
        trajectory = self._loop.trajectory
        if self._has_order and not trajectory.moving:
            return bool(self._order.shape != PROFILE)
        return self.is_moving and not (trajectory.profiled or trajectory.points)

    @property
    def path_start_s(self) -> float | None:
        """When the loop took the first point of the last `Feed`."""
        return float(self._loop.trajectory.start_s) if self._loop.points_taken else None

    @property
    def shift_m(self) -> float:
        """What the rows add to the positions here, for a user's zero."""
        return float(self._loop.shift_m)

    @property
    def _has_order(self) -> bool:
        loop = self._loop
        return bool(loop.orders != loop.orders_taken and self._order.halts == loop.halts)

    @property
    def clock_offset_s(self) -> float:
        """From `time_s` to the monotonic clock, in real time."""
        return 1e-9 * int(self._loop.clock.origin_ns)

    @property
    def output_v(self) -> float:
        return float(self._loop.output_v)

    @property
    def standing_v(self) -> float:
        """What holds the standing load, less the stated spring."""
        return float(self._loop.observer.standing_v)

    @property
    def heat(self) -> float:
        return float(self._loop.monitor.heat)

    @property
    def authority(self) -> float:
        """In the last move, the slider's acceleration over the nominal plant's."""
        return float(self._loop.trajectory.authority)

    @property
    def inputs(self) -> int:
        """The limit, home and index inputs, as the bits of `hal.driver`."""
        return int(self._loop.feedback.inputs)

    @property
    def index_m(self) -> float | None:
        return float(self._loop.feedback.index_m) if self._loop.feedback.index_found else None

    @property
    def offset_m(self) -> float:
        """The position at which the counter is zero. Homing changes it."""
        return float(self._loop.feedback.counter.offset_m)

    @property
    def is_located(self) -> bool:
        """Whether the travel applies: not between enabling and the end of homing's search."""
        return bool(self._loop.machine.located)

    @property
    def is_reversed(self) -> bool:
        return bool(self._loop.machine.sign < 0)

    @property
    def is_ending(self) -> bool:
        loop = self._loop
        return bool(loop.stop or loop.park or loop.trip.code or loop.machine.completed)

    @property
    def is_ending_for_good(self) -> bool:
        """Then no halt takes it back."""
        return bool(self._loop.stop or self._loop.trip.code)

    @property
    def trip_s(self) -> float | None:
        return float(self._loop.trip.time_s) if self._loop.trip.code else None

    @property
    def is_halting(self) -> bool:
        return bool(self._loop.halted != self._loop.halts)

    @property
    def ending_left_s(self) -> float:
        """Until the coil is off at the latest, once the loop has been told to stop."""
        loop = self._loop
        until_s = float(loop.machine.ending_until_s)
        return float(loop.limits.ending_s) if math.isinf(until_s) else until_s - self.time_s

    @property
    def cycles(self) -> int:
        return int(self._loop.cycles)

    @property
    def missed(self) -> int:
        return int(self._loop.missed)

    @property
    def rejected_samples(self) -> int:
        return int(self._loop.feedback.rejected)

    @property
    def rows_lost(self) -> int:
        return int(self._loop.rows_lost)

    @property
    def fresh_share(self) -> float:
        """Of this segment's cycles, those that had a new position to go by."""
        return min(int(self._loop.feedback.samples) / max(self.cycles, 1), 1.0)
