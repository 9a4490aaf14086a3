"""Puts an emulated card on one UDP address, at the far end of a simulated cable."""

import heapq
import itertools
import os
import random
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from hal.system.network import hardware_address, interface_with
from sim.hil.hostmot2.card import EmulatedCard
from sim.hil.hostmot2.lbp16 import Lbp16
from sim.hil.serial_server import Device
from sim.hil.settings import Impairments
from sim.state import NEVER_NS

_IDLE_NS = 2_000_000
_SO_TIMESTAMPNS = 35
_OVERTAKEN_PERIODS = 2.5
_PATIENCE_NS = 20_000_000  # about what a host waits before it asks again

_Peer = tuple[str, int]


@contextmanager
def answering_at_once() -> Iterator[None]:
    """Take the lowest real-time priority, if it is allowed.

    Linux may keep an ordinary process waiting for longer than any host waits for a card. The server
    sleeps between datagrams, so it leaves the core to others.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            usual = os.sched_getscheduler(0), os.sched_getparam(0)
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
            stack.callback(os.sched_setscheduler, 0, *usual)
        yield


class UdpServer:
    """`device` answers the datagrams, and may be wrapped."""

    def __init__(
        self, card: EmulatedCard, listen: _Peer, impairments: Impairments, *, seed: int = 0
    ) -> None:
        self._card, self._faults, self._random = card, impairments, random.Random(seed)
        self._socket = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            self._socket.bind(listen)
        except OSError:
            self.close()
            raise
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self.address = "{}:{}".format(*self._socket.getsockname())
        self._lbp16 = Lbp16(card, hardware_address(interface_with(listen[0])))
        self.device: Device = self._lbp16
        self._tick = struct.pack("<HH", 0xC281, card.tick_address)
        # By the time of arrival: a number to keep the order, whether to the card, data and peer.
        self._under_way: list[tuple[int, int, bool, bytes, _Peer]] = []
        self._numbers = itertools.count()
        self._unplug_ns, self._has_ticked = NEVER_NS, False
        self._dropped = self._doubled = self._reordered = self.now_ns = 0

    @property
    def connected(self) -> bool:
        """It is over only once the watchdog has had its time."""
        return self.now_ns < self._unplug_ns or self._card.plant.truth()["enabled"]

    @property
    def counts(self) -> dict[str, Any]:
        return {
            **self._card.counts,
            "frames_dropped": self._dropped,
            "frames_doubled": self._doubled,
            "frames_reordered": self._reordered,
            "frames_rejected": self._lbp16.rejected,
            "eeprom_and_flash_writes": self._lbp16.memory_writes,
        }

    def close(self) -> None:
        self._socket.close()
        self._card.close()

    def serve(self, duration_s: float) -> None:
        until_s, lockstep = time.monotonic() + duration_s, self._card.lockstep
        while time.monotonic() < until_s:
            wait_ns = _IDLE_NS
            if self._under_way and not lockstep:
                wait_ns = min(max(self._under_way[0][0] - time.monotonic_ns(), 0), _IDLE_NS)
            began_ns = time.monotonic_ns()
            if select.select([self._socket], [], [], wait_ns * 1e-9)[0]:
                with suppress(OSError):
                    self._receive()
            elif not lockstep:
                self._run_until(began_ns + wait_ns)
                self.device.exchange(b"", self.now_ns)

    def _receive(self) -> None:
        data, stamps, _, peer = self._socket.recvmsg(2048, socket.CMSG_SPACE(16))
        if not self._card.lockstep:
            # It acts as of its arrival, so that a stall of this process does not bend the physics.
            seconds, rest_ns = struct.unpack("qq", stamps[0][2])
            waited_ns = max(time.time_ns() - seconds * 10**9 - rest_ns, 0)
            self._run_until(time.monotonic_ns() - waited_ns)
            self._put(data, peer, to_card=True)
            self._run_until(self.now_ns)
        elif data.startswith(self._tick):
            self._run_until(self.now_ns + int.from_bytes(data[4:8], "little"))
            self._socket.sendto(bytes(4), peer)
            self._has_ticked = True
        elif self._has_ticked:
            self._has_ticked = False
            self._put(data, peer, to_card=True)
            self._run_until(self.now_ns)
        elif self.now_ns < self._unplug_ns:  # Between stretches the clock stands, so no cable.
            if reply := self._obey(data):
                self._socket.sendto(reply, peer)
        else:
            self.now_ns += _PATIENCE_NS
            self.device.exchange(b"", self.now_ns)

    def _put(self, data: bytes, peer: _Peer, *, to_card: bool) -> None:
        faults = self._faults
        if self._chance(faults.drop):
            self._dropped += 1
            return
        due_ns = self.now_ns + round(faults.delay * 0.5e9)
        late_ns = round(_OVERTAKEN_PERIODS * self._card.plant.rig.record.period_ns)
        times_ns = [due_ns]
        if self._chance(faults.reorder):
            times_ns, self._reordered = [due_ns + late_ns], self._reordered + 1
        if self._chance(faults.duplicate):
            times_ns, self._doubled = [*times_ns, due_ns], self._doubled + 1
        for time_ns in times_ns:
            if not to_card and (burst_ns := round(faults.burst * 1e9)):
                time_ns += -time_ns % burst_ns
            heapq.heappush(self._under_way, (time_ns, next(self._numbers), to_card, data, peer))

    def _chance(self, percent: float) -> bool:
        return bool(percent) and 100 * self._random.random() < percent

    def _run_until(self, now_ns: int) -> None:
        while self._under_way and self._under_way[0][0] <= now_ns:
            due_ns, _, to_card, data, peer = heapq.heappop(self._under_way)
            self.now_ns = max(self.now_ns, due_ns)
            if self.now_ns >= self._unplug_ns:
                self.device.exchange(b"", self.now_ns)
            elif not to_card:
                with suppress(OSError):  # The host may have gone.
                    self._socket.sendto(data, peer)
            elif reply := self._obey(data):
                self._put(reply, peer, to_card=False)
        self.now_ns = max(self.now_ns, now_ns)

    def _obey(self, data: bytes) -> bytes:
        reply = self.device.exchange(data, self.now_ns)
        unplug_s = self._faults.unplug_at
        if unplug_s is not None and self._unplug_ns == NEVER_NS and self._card.record.enablings:
            self._unplug_ns = self.now_ns + round(unplug_s * 1e9)
        return reply
