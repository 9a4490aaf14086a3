"""Open-loop cycles at the loop's pace: play codes through a coil's port, and keep what is read."""

import math

import numpy as np
from numpy.typing import NDArray

from hal.driver import FRESH, Reading
from hal.native.calls import call_port
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled, entry
from hal.native.memory import record_at
from hal.records import Struct, address_of
from hal.rig import Rig

_PACER, _ENCODER, _COIL = range(3)


class _Cycle(Struct):
    code: int
    count: float  # read just before the code was written; NaN if there was no new one
    woke_ns: int
    io_ns: int


class _Tape(Struct):
    read: int
    read_context: int
    write: int
    write_context: int
    wait: int
    wait_context: int
    period_ns: int
    cycles: int  # their address
    length: int
    called: int  # last
    reading: Reading


_CYCLE_BYTES = _Cycle.dtype.itemsize


class Player:
    """For an open rig. It never enables the amplifier, and each tape ends at 0 V."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._tape = rig, _Tape()
        tape, encoder, coil = self._tape, rig.encoder.port(), rig.coil.port()
        tape.read, tape.read_context = encoder.read, encoder.context
        tape.write, tape.write_context = coil.write, coil.context
        if pacer := rig.pacer():
            tape.wait, tape.wait_context = pacer.wait, pacer.context
        tape.period_ns, self.dac = rig.setup.period_ns, coil.dac
        _play(address_of(tape))  # Compile now.

    def play(self, codes: NDArray[np.int64]) -> NDArray[np.void]:
        """A row for each cycle, with `code`, `count`, `woke_ns` and `io_ns`."""
        rig, tape, cycles = self._rig, self._tape, np.zeros(len(codes), _Cycle.dtype)
        cycles["code"] = codes
        tape.cycles, tape.length = address_of(cycles), len(cycles)
        with rig.cycling(powered=False):
            if (status := _play(address_of(tape))) < 0:
                by_encoder = tape.called == _ENCODER or (
                    tape.called == _PACER and rig.encoder.pacer()
                )
                raise (rig.encoder if by_encoder else rig.coil).explain(status)
        return cycles


@entry(_Tape)
def _play(tape: _Tape) -> int:
    slot_ns: int = monotonic_ns()
    for index in range(tape.length):
        cycle = record_at(tape.cycles + index * _CYCLE_BYTES, _Cycle)
        tape.called, slot_ns = _PACER, _await_slot(tape, slot_ns + tape.period_ns)
        if slot_ns < 0:
            return slot_ns
        tape.called, cycle.woke_ns = _ENCODER, monotonic_ns()
        status: int = call_port(tape.read, tape.read_context, tape.reading, slot_ns)
        if status < 0:
            return status
        tape.called, cycle.count = _COIL, tape.reading.count if status == FRESH else math.nan
        status = int(call_port(tape.write, tape.write_context, cycle.code, slot_ns))
        if status < 0:
            return status
        cycle.io_ns = monotonic_ns() - cycle.woke_ns
    return 0


@compiled
def _await_slot(tape: _Tape, deadline_ns: int) -> int:
    if tape.wait:
        return int(call_port(tape.wait, tape.wait_context, deadline_ns))
    now_ns: int = monotonic_ns()
    while now_ns < deadline_ns:
        now_ns = monotonic_ns()
    return deadline_ns if now_ns - deadline_ns < tape.period_ns else now_ns
