"""The virtual clock's counterpart of `LoopProcess`: the loop runs here, a chunk at a time."""

from controller.config.model import Config
from controller.runtime.block import POINT_SLOTS, Block
from controller.runtime.engine import Engine
from controller.runtime.facts import Ending, RigFacts
from controller.runtime.sensors import row_of
from hal.errors import DeviceError

_MOST_CHUNK_CYCLES = POINT_SLOTS // 2  # A path's points are topped up between chunks.
# Over a link each cycle is a round trip, and a signal is only heard between chunks.
_LINKED_CHUNK_CYCLES = 256


class InlineLoop:
    def __init__(self, config: Config) -> None:
        self.block = Block(row=row_of(config))
        self.ended = True
        self._engine = Engine(config, self.block, real_time=False)
        self._chunk = _MOST_CHUNK_CYCLES if config.coil.driver == "sim" else _LINKED_CHUNK_CYCLES
        self._refusal: DeviceError | None = None

    def open(self) -> RigFacts:
        return self._engine.open()

    def reset(self) -> None:
        self._engine.reset()

    def begin(self) -> None:
        self.ended, self._refusal = False, None
        try:
            self._engine.begin()
        except DeviceError as error:
            self.ended, self._refusal = True, error

    def advance(self) -> None:
        if not self.ended:
            self.ended = self._engine.cycle(min(self._chunk, self.block.room))

    def end(self) -> Ending:
        return Ending(error=self._refusal) if self._refusal else self._engine.end()

    def close(self) -> None:
        self._engine.close()
