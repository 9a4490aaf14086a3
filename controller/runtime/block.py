"""The loop's memory: its record, the program queue, the test signal and the ring."""

import mmap
import os
from typing import Any

import numpy as np

from controller.kernel.codes import START
from controller.kernel.records import INSTRUCTION_BYTES, Instruction, Loop
from controller.kernel.rows import COIL_OFF, ROW, Rows
from hal.records import address_of, order_memory

PROGRAM_SLOTS = 64
TABLE_LENGTH = 1 << 17

_VIRTUAL_RING_ROWS = 1 << 14
_RING_S = 4.0
_MOST_RING_ROWS = 1 << 20
_FORGOTTEN = ("observer", "stillness", "guard", "creep", "direction", "nudge", "ending")


class Block:
    """With a descriptor, the block is shared. It has no name, so no crash can leave it behind."""

    def __init__(self, ring_rows: int = _VIRTUAL_RING_ROWS, descriptor: int | None = None) -> None:
        program_bytes, ring_bytes = PROGRAM_SLOTS * INSTRUCTION_BYTES, ring_rows * ROW.itemsize
        sizes = [Loop.dtype.itemsize, program_bytes, 8 * TABLE_LENGTH, ring_bytes]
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
        self.program = np.frombuffer(memory, Instruction.dtype, PROGRAM_SLOTS, starts[1])
        self.table = np.frombuffer(memory, np.float64, TABLE_LENGTH, starts[2])
        self.ring: Rows = np.frombuffer(memory, ROW, ring_rows, starts[3])

    @staticmethod
    def real_time_ring_rows(period_ns: int) -> int:
        """Room for the seconds that a busy disk can take."""
        return min(1 << max(round(_RING_S * 1e9 / period_ns), 1024).bit_length(), _MOST_RING_ROWS)

    def link_up(self) -> int:
        """Set the addresses, in the process that runs the loop. Return the record's own."""
        loop = self.loop
        loop.ring, loop.ring_mask = address_of(self.ring), len(self.ring) - 1
        loop.program, loop.program_mask = address_of(self.program), PROGRAM_SLOTS - 1
        loop.injection.table = address_of(self.table)
        return address_of(loop)

    def rewind(self, *, powered: bool, keep_time: bool = False) -> None:
        """Prepare a new stretch. Only the counter, its index, the heat and the clock carry over."""
        loop = self.loop
        loop.stop = loop.sent = loop.done = loop.instruction_begun = 0
        loop.rows_given = loop.rows_taken = loop.rows_room = loop.rows_lost = 0
        loop.cycles = loop.missed = loop.ended = loop.completed = 0
        loop.trip.code = loop.clock.anchored = 0
        loop.question = loop.asking = loop.by_law = loop.has_moved = loop.stopping = 0
        loop.output_v = loop.quantiser.carry = 0.0
        loop.powered, loop.phase, loop.mode, loop.polarity = powered, COIL_OFF, START, 1.0
        for name in _FORGOTTEN:
            setattr(loop, name, np.zeros(1, Loop.dtype[name])[0])
        loop.monitor.saturated_s = loop.monitor.miss_share = loop.marks.pressed_s = 0.0
        loop.injection.length = 0
        loop.injection.scale = loop.injection.offset_v = loop.injection.now_v = 0.0
        feedback = loop.feedback
        feedback.samples = feedback.waited_ns = feedback.rejected = feedback.doubted = 0
        feedback.leeway_until_ns = 0
        if not keep_time:
            loop.clock.origin_ns = -1

    def latest(self, count: int) -> Rows:
        """A copy of this stretch's newest rows, as far as the ring still has them."""
        given = int(self.loop.rows_given)
        order_memory()
        first = max(given - min(count, len(self.ring)), 0)
        rows = self.ring.take(np.arange(first, given), mode="wrap")
        order_memory()
        overwritten = int(self.loop.rows_given) + 1 - len(self.ring) - first
        return rows[max(overwritten, 0) :]
