"""The device of docs/serial-protocol.md, emulated on the simulated rig."""

from hal.common import remote
from hal.driver import INDEX
from hal.serial import protocol
from hal.serial.protocol import (
    COMMAND,
    HELLO,
    INDEX_AT,
    INFO,
    INFO_INPUTS_SHIFT,
    STATUS,
    STATUS_INPUTS_SHIFT,
    VERSION,
    Info,
)
from sim.hil.plant import Plant

_U32 = 0xFFFFFFFF
_CLOCK_HZ = 1_000_000_000
_ANSWERS_PER_INDEX = 32
_COMMAND_PIECE_BYTES = protocol.wire_bytes(COMMAND) - 1


def describe(plant: Plant, *, lockstep: bool) -> Info:
    rig, dac = plant.rig.record, plant.rig.dac
    resolution_pm = round(1e12 / abs(rig.counts_per_metre))
    clock = remote.LOCKSTEP if lockstep else 0
    inputs = int(rig.marks) << INFO_INPUTS_SHIFT
    return Info(
        version=VERSION,
        nonce=0,
        flags=remote.HAS_ENCODER | remote.HAS_COIL | remote.SIMULATED | clock | inputs,
        counter_bits=min(int(rig.counter_mask).bit_length(), 32),
        resolution_pm=resolution_pm if resolution_pm <= _U32 else 0,
        clock_hz=_CLOCK_HZ,
        watchdog_us=0,
        span_uv=round(dac.volts_per_code * (dac.max_code - dac.min_code + 1) * 1e6),
        min_code=dac.min_code,
        max_code=dac.max_code,
    )


class SerialDevice:
    def __init__(self, plant: Plant, *, lockstep: bool = False) -> None:
        self.plant = plant
        self._splitter = protocol.Splitter()
        self._greeted = 0
        self._index_due = 0
        self.info = describe(plant, lockstep=lockstep)
        plant.watch(0)  # Compile now.

    def exchange(self, received: bytes, now_ns: int) -> bytes:
        """Of commands that come together, only the newest is answered."""
        plant, info = self.plant, self.info
        replies, sequence = b"", None
        pieces = self._splitter.feed(received)
        # An overtaken code would last no time at all, and decoding it would put us further behind.
        pieces[:-2] = [piece for piece in pieces[:-2] if len(piece) != _COMMAND_PIECE_BYTES]
        for piece in pieces:
            kind, *fields = protocol.decode(protocol.unframe(piece)) or (None,)
            if kind == COMMAND:
                sequence, flags, code = fields
                if flags & remote.ENABLE and not self._greeted:
                    flags = 0
                plant.obey(flags, min(max(code, info.min_code), info.max_code), now_ns)
            elif kind == HELLO:
                replies += self._greet(now_ns, *fields)
        flags = plant.watch(now_ns)
        if sequence is None:
            return replies
        count = plant.measure(now_ns)
        if count is None:
            flags = plant.watch(now_ns)
            if not flags & remote.ENCODER_FAULT:
                return replies
        stamp = now_ns * info.clock_hz // 1_000_000_000 & _U32
        inputs = int(plant.board.reading.marks)
        flags |= self._greeted | (inputs & ~INDEX) << STATUS_INPUTS_SHIFT
        replies += protocol.encode(STATUS, sequence, flags, (count or 0) & _U32, stamp)
        return replies + self._repeat_index() if inputs & INDEX else replies

    def _repeat_index(self) -> bytes:
        due, self._index_due = self._index_due == 0, (self._index_due - 1) % _ANSWERS_PER_INDEX
        count = int(self.plant.board.reading.index_count) & _U32
        return protocol.encode(INDEX_AT, count) if due else b""

    def _greet(self, now_ns: int, version: int, nonce: int, watchdog_us: int) -> bytes:
        watchdog_us = max(watchdog_us, 1)
        self.plant.obey(0, 0, now_ns)
        self.plant.forget_index()
        self._index_due = 0
        self.plant.board.watchdog_ns = 1000 * watchdog_us
        self._greeted = remote.GREETED if version == self.info.version else 0
        return protocol.encode(INFO, *self.info._replace(nonce=nonce, watchdog_us=watchdog_us))
