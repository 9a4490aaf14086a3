"""The loop's memory: its record, the queue, the test signal, a path's points and the ring."""

import math
import mmap
import os
from typing import Any

import numpy as np

from controller.kernel.parameters import (
    INSTRUCTION_BYTES,
    POINT_BYTES,
    WINDOW_SLOTS,
    Instruction,
    Point,
)
from controller.kernel.records import Loop
from controller.kernel.rows import ROW, Rows
from hal.records import address_of, order_memory

PROGRAM_SLOTS = 64
TABLE_LENGTH = POINT_SLOTS = 1 << 17
CHUNK_CYCLES = 8192  # that a virtual clock has room for at the least

_VIRTUAL_RING_ROWS = 2 * CHUNK_CYCLES
_RING_S = 4.0
_MOST_RING_ROWS = 1 << 20
_AT = {name: field[1] for name, field in (Loop.dtype.fields or {}).items()}
# All but the counter, its index and the clock, and what the host sets before each segment.
_FORGOTTEN = slice(_AT["running"]), slice(_AT["by_law"], _AT["clock"]), slice(_AT["machine"], None)


class Block:
    """With a descriptor, the block is shared. It has no name, so no crash can leave it behind."""

    def __init__(
        self,
        ring_rows: int = _VIRTUAL_RING_ROWS,
        descriptor: int | None = None,
        row: np.dtype[np.void] = ROW,
    ) -> None:
        sizes = [Loop.dtype.itemsize, (PROGRAM_SLOTS + 1) * INSTRUCTION_BYTES, 8 * TABLE_LENGTH]
        sizes += [8 * WINDOW_SLOTS, POINT_SLOTS * POINT_BYTES, ring_rows * row.itemsize]
        starts = np.cumsum([0] + [size + -size % mmap.PAGESIZE for size in sizes]).tolist()
        memory: Any
        if descriptor is None:
            # From the heap, so that one short run after another finds its pages mapped.
            spare = np.empty(starts[-1] + mmap.PAGESIZE, np.uint8)
            memory = spare[-address_of(spare) % mmap.PAGESIZE :]
            memory[: starts[2]] = 0
        else:
            os.ftruncate(descriptor, starts[-1])
            memory = mmap.mmap(descriptor, starts[-1], flags=mmap.MAP_SHARED | mmap.MAP_POPULATE)
        self.loop = Loop.over(memory)
        self._loop_bytes = np.frombuffer(memory, np.uint8, Loop.dtype.itemsize)
        self.program = np.frombuffer(memory, Instruction.dtype, PROGRAM_SLOTS, starts[1])
        self.order = Instruction.over(memory, starts[1] + self.program.nbytes)
        self.table = np.frombuffer(memory, np.float64, TABLE_LENGTH, starts[2])
        self._window_slots = np.frombuffer(memory, np.float64, WINDOW_SLOTS, starts[3])
        self.points = np.frombuffer(memory, Point.dtype, POINT_SLOTS, starts[4])
        self.ring: Rows = np.frombuffer(memory, row, ring_rows, starts[5])
        self._own_ring = self.ring

    @staticmethod
    def real_time_ring_rows(period_ns: int) -> int:
        """Room for the seconds that a busy disk can take."""
        return min(1 << max(round(_RING_S * 1e9 / period_ns), 1024).bit_length(), _MOST_RING_ROWS)

    def link_up(self) -> int:
        """Set the addresses, in the process that runs the loop. Return the record's own."""
        loop = self.loop
        self._use_ring(self.ring)
        loop.row_bytes = self.ring.itemsize
        loop.program, loop.program_mask = address_of(self.program), PROGRAM_SLOTS - 1
        loop.points, loop.points_mask = address_of(self.points), POINT_SLOTS - 1
        loop.table, loop.window_slots = address_of(self.table), address_of(self._window_slots)
        return address_of(loop)

    def rewind(self, *, powered: bool, keep_time: bool = False) -> None:
        """Prepare a new segment. The heat and the velocity loop's safe setting carry over."""
        loop = self.loop
        kept = float(loop.monitor.heat), float(loop.velocity_loop.safe_rad_s)
        for part in _FORGOTTEN:
            self._loop_bytes[part] = 0
        loop.monitor.heat, loop.velocity_loop.safe_rad_s = kept
        loop.powered, loop.wake_s, loop.machine.sign = powered, -math.inf, 1.0
        loop.machine.until_s = loop.machine.ending_until_s = math.inf
        loop.quantiser.carry = loop.feedback.filtered_m_s = 0.0
        for name in ("samples", "in_a_row", "lost", "waited_ns", "rejected", "doubted"):
            setattr(loop.feedback, name, 0)
        loop.feedback.leeway_until_ns = loop.clock.anchored = 0
        if not keep_time:
            loop.clock.origin_ns = -1
        if self.ring is not self._own_ring:
            self._use_ring(self._own_ring)

    def keep_rows(self, count: int) -> None:
        """Make the ring so long that this many more rows stay where they are written.

        Only for a loop that runs in this process, and is paused.
        """
        given = int(self.loop.rows_given)
        if self.ring is self._own_ring or given + count > len(self.ring):
            # Pages that are never written cost nothing.
            longer = np.empty(1 << (given + count + CHUNK_CYCLES).bit_length(), self.ring.dtype)
            longer[:given].view(np.uint8)[:] = self.ring[:given].view(np.uint8)
            self._use_ring(longer)

    @property
    def room(self) -> int:
        """For how many cycles a virtual clock may run before its rows are looked at."""
        is_kept = self.ring is not self._own_ring
        return len(self.ring) - int(self.loop.rows_given) if is_kept else CHUNK_CYCLES

    def latest(self, count: int) -> Rows:
        """A copy of this segment's newest rows, as far as the ring still has them."""
        given = int(self.loop.rows_given)
        order_memory()
        first = max(given - min(count, len(self.ring)), 0)
        rows = self.ring.take(np.arange(first, given), mode="wrap")
        order_memory()
        overwritten = int(self.loop.rows_given) + 1 - len(self.ring) - first
        return rows[max(overwritten, 0) :]

    def _use_ring(self, ring: Rows) -> None:
        self.ring, loop = ring, self.loop
        loop.ring, loop.ring_mask, loop.rows_room = address_of(ring), len(ring) - 1, 0
