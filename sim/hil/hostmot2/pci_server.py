"""Serves an emulated card's registers through shared memory, from compiled code."""

import os
from typing import Any

import numpy as np

from hal.common.remote_cycle import pause_if_long
from hal.hostmot2.records import QUEUE_SLOTS, EmulatedMemory
from hal.native.calls import call_port
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled, entry
from hal.native.memory import field_address, load_acquire, record_at, store_release
from hal.records import Struct, address_of
from sim.hil.hostmot2.card import EmulatedCard
from sim.hil.hostmot2.fpga import REFRESH, Fpga, Registers, access
from sim.hil.pacing import await_next_sample
from sim.hil.settings import Impairments
from sim.state import NEVER_NS


class _Server(Struct):
    card: int
    access: int
    memory: int
    lockstep: bool
    period_ns: int
    tick_address: int
    unplug_after_ns: int
    unplug_ns: int
    heard_ns: int  # on the PC's clock
    reads: int
    unseen: Registers  # what the card shows once it is off the bus


class PciServer:
    def __init__(self, card: EmulatedCard, impairments: Impairments) -> None:
        self._card = card
        self.address = f"/proc/{os.getpid()}/fd/{card.descriptor}"
        self._record = server = _Server()
        server.card, server.memory = card.address, address_of(card.memory)
        server.access = access.address
        server.lockstep, server.period_ns = card.lockstep, card.plant.rig.record.period_ns
        server.tick_address, server.unplug_ns = card.tick_address, NEVER_NS
        unplug_s = impairments.unplug_at
        server.unplug_after_ns = NEVER_NS if unplug_s is None else round(unplug_s * 1e9)
        self.serve(0.0)  # Compile now.

    @property
    def counts(self) -> dict[str, Any]:
        memory = self._card.memory
        accesses = {"register_reads": int(memory.reads), "register_writes": int(memory.sent)}
        return self._card.counts | accesses

    def serve(self, duration_s: float) -> None:
        _serve(address_of(self._record), round(duration_s * 1e9))

    def close(self) -> None:
        self._card.registers[:], self._card.memory.gone = 0xFFFFFFFF, 1
        self._card.close()


@entry(_Server, "i8")
def _serve(server: _Server, duration_ns: int) -> int:
    card, memory = record_at(server.card, Fpga), record_at(server.memory, EmulatedMemory)
    until_ns = monotonic_ns() + duration_ns
    while monotonic_ns() < until_ns:
        woke_ns = monotonic_ns()
        sent = load_acquire(memory, "sent")
        if sent != memory.taken or memory.reads != server.reads:
            server.heard_ns, server.reads = woke_ns, memory.reads
        has_ticked = _take_writes(server, card, memory, sent)
        if has_ticked or not server.lockstep:
            call_port(server.access, card, REFRESH, 0, card.now_ns if server.lockstep else woke_ns)
        if card.now_ns >= server.unplug_ns and not memory.gone:
            _leave_bus(server, card, memory)
        store_release(memory, "plant_ns", card.now_ns)
        store_release(memory, "taken", sent)
        if server.lockstep:
            pause_if_long(server.heard_ns)
        else:
            await_next_sample(server.period_ns, woke_ns, server.heard_ns)
    return 0


@compiled
def _take_writes(server: _Server, card: Fpga, memory: EmulatedMemory, sent: int) -> bool:
    """Each acts at its own time, so that a stall of this process does not bend the physics."""
    has_ticked = False
    for number in range(memory.taken, sent):
        write = memory.queue[number % QUEUE_SLOTS]
        address, value = int(np.int64(write.address)), int(np.int64(write.value))
        now_ns = card.now_ns if server.lockstep else write.time_ns
        if server.lockstep and address == server.tick_address:
            has_ticked, now_ns = True, now_ns + value
        if has_ticked or now_ns < server.unplug_ns:
            call_port(server.access, card, address, value, now_ns)
        if card.enablings and server.unplug_ns == NEVER_NS:
            server.unplug_ns = min(card.now_ns + server.unplug_after_ns, NEVER_NS)
    return has_ticked


@compiled
def _leave_bus(server: _Server, card: Fpga, memory: EmulatedMemory) -> None:
    """A bus reads all ones where nothing answers."""
    card.shown = field_address(server, "unseen")
    for index in range(len(memory.registers)):
        memory.registers[index] = 0xFFFFFFFF
    if server.lockstep and card.bites_ns != NEVER_NS:  # Its clock stops here, so let it bite.
        call_port(server.access, card, REFRESH, 0, card.bites_ns)
    store_release(memory, "gone", 1)
