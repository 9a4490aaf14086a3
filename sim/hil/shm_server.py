"""Serves the plant through shared memory, from compiled code."""

import os
import random
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hal.common import remote
from hal.common.remote_cycle import pause_if_long
from hal.native.clock import monotonic_ns, sleep_until
from hal.native.jit import compiled, entry
from hal.native.memory import load_acquire, record_at, store_release
from hal.records import Struct, address_of
from hal.shm.segment import COMMAND_SLOTS, GONE, MAGIC, SAMPLE_SLOTS, VERSION, Segment, map_segment
from sim.hil.board import Board, measure, obey, watch
from sim.hil.pacing import IDLE_NS, await_next_sample
from sim.hil.plant import Plant
from sim.hil.settings import Impairments
from sim.state import NEVER_NS

_DRAWS = 1 << 16


class _Server(Struct):
    segment: int
    board: int
    lockstep: bool
    period_ns: int
    delay_ns: int
    unplug_after_ns: int
    unplug_ns: int
    gone: int
    lag_ns: int
    heard_ns: int  # on the PC's clock
    dropped: int
    drops: Annotated[NDArray[np.uint8], ("u1", (_DRAWS,))]


class ShmServer:
    """The memory has no name, so nothing is left of it however this process ends."""

    def __init__(
        self, plant: Plant, impairments: Impairments, *, lockstep: bool = False, seed: int = 0
    ) -> None:
        self._plant = plant
        self._descriptor = os.memfd_create("settle-hil")
        os.ftruncate(self._descriptor, Segment.dtype.itemsize)
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.segment = segment = map_segment(self._descriptor)
        rig, dac = plant.rig.record, plant.rig.dac
        segment.magic, segment.version = MAGIC, VERSION
        segment.kind = remote.SIMULATED | remote.LOCKSTEP * lockstep
        segment.counter_bits = int(rig.counter_mask).bit_length()
        segment.resolution_m, segment.noise_m = 1 / abs(rig.counts_per_metre), rig.noise_m
        segment.fitted = rig.marks
        segment.volts_per_code = dac.volts_per_code
        segment.min_code, segment.max_code = dac.min_code, dac.max_code

        self._record = server = _Server()
        server.segment, server.board = address_of(segment), plant.address
        server.lockstep, server.period_ns = lockstep, rig.period_ns
        server.delay_ns = round(impairments.delay * 1e9)
        unplug_s = impairments.unplug_at
        server.unplug_after_ns = NEVER_NS if unplug_s is None else round(unplug_s * 1e9)
        server.unplug_ns = NEVER_NS
        draws = random.Random(seed)
        server.drops[:] = [100 * draws.random() < impairments.drop for _ in range(_DRAWS)]
        self.serve(0.0)  # Compile now.

    @property
    def counts(self) -> dict[str, int]:
        return {"frames_dropped": int(self._record.dropped)}

    def serve(self, duration_s: float) -> None:
        _serve(address_of(self._record), round(duration_s * 1e9))

    def close(self) -> None:
        self.segment.status |= GONE
        os.close(self._descriptor)


@entry(_Server, "i8")
def _serve(server: _Server, duration_ns: int) -> int:
    segment, board = record_at(server.segment, Segment), record_at(server.board, Board)
    until_ns = monotonic_ns() + duration_ns
    while monotonic_ns() < until_ns:
        woke_ns = monotonic_ns()
        # In this order, every command from before the request or the time is seen.
        off_asked = load_acquire(segment, "off_asked")
        now_ns = load_acquire(segment, "host_ns") if server.lockstep else woke_ns
        sent = load_acquire(segment, "sent")
        if sent != segment.taken or (server.lockstep and now_ns > segment.plant_ns):
            server.heard_ns = woke_ns
        board.watchdog_ns = segment.watchdog_ns
        _obey_due_commands(server, segment, board, sent, now_ns)
        if now_ns >= server.unplug_ns:
            server.gone = GONE
            # The lockstep clock stops here, so let the time pass in which the watchdog acts.
            now_ns += 2 * board.watchdog_ns * server.lockstep
        elif off_asked != segment.off_done:
            obey(board, segment.off_flags, 0, now_ns)
            store_release(segment, "taken", sent)
        _publish(server, segment, board, now_ns)
        store_release(segment, "off_done", off_asked)
        _wait(server, woke_ns)
    return 0


@compiled
def _obey_due_commands(
    server: _Server, segment: Segment, board: Board, sent: int, now_ns: int
) -> None:
    """Each acts at its own time, so that a stall of this process does not bend the physics."""
    while segment.taken < sent:
        command = segment.commands[segment.taken % COMMAND_SLOTS]
        due_ns = max(command.time_ns + server.delay_ns, segment.plant_ns)
        if due_ns > min(now_ns, server.unplug_ns):
            return
        if command.bits & remote.ENABLE and server.unplug_ns == NEVER_NS:
            server.unplug_ns = min(due_ns + server.unplug_after_ns, NEVER_NS)
        if server.drops[segment.taken % _DRAWS]:
            server.dropped += 1
        else:
            code = min(max(command.code, segment.min_code), segment.max_code)
            obey(board, command.bits, code, due_ns)
            server.lag_ns = due_ns - command.time_ns
        store_release(segment, "taken", segment.taken + 1)


@compiled
def _publish(server: _Server, segment: Segment, board: Board, now_ns: int) -> None:
    if now_ns > segment.plant_ns:
        watch(board, now_ns)
        if measure(board, now_ns):
            sample = segment.samples[(segment.published + 1) % SAMPLE_SLOTS]
            sample.count, sample.stamp_ns = board.reading.count, now_ns
            sample.inputs, sample.index_count = board.reading.marks, board.reading.index_count
            sample.lag_ns = server.lag_ns
            store_release(segment, "published", segment.published + 1)
    store_release(segment, "status", board.status | server.gone)
    store_release(segment, "plant_ns", now_ns)


@compiled
def _wait(server: _Server, woke_ns: int) -> None:
    if server.gone:
        sleep_until(woke_ns + IDLE_NS)
    elif server.lockstep:
        pause_if_long(server.heard_ns)
    else:
        await_next_sample(server.period_ns, woke_ns, server.heard_ns)
