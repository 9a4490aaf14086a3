"""The host process's end of the ring of a path's points."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from controller.runtime.block import POINT_SLOTS, Block
from hal.records import order_memory


class Feed:
    """Make one while no path is being followed, and `top_up` until this one is over."""

    def __init__(self, block: Block, pieces: Iterable[NDArray[np.void]]) -> None:
        self._block, self._pieces = block, iter(pieces)
        self._piece = next(self._pieces, None)
        block.loop.points_given = block.loop.points_taken = 0
        self.top_up()

    def top_up(self) -> None:
        loop, ring = self._block.loop, self._block.points
        given, room = int(loop.points_given), int(loop.points_taken) + POINT_SLOTS
        while self._piece is not None and given + len(self._piece) <= room:
            first = given % POINT_SLOTS
            head = self._piece[: POINT_SLOTS - first]
            ring[first : first + len(head)] = head
            ring[: len(self._piece) - len(head)] = self._piece[len(head) :]
            given += len(self._piece)
            order_memory()
            loop.points_given = given
            self._piece = next(self._pieces, None)
