"""Puts a device on a port, at the far end of a simulated wire, and keeps its time."""

import os
import select
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from hal.common.remote import ENABLE
from hal.serial import protocol
from hal.serial.protocol import COMMAND, HELLO, TICK, TOCK
from sim.hil.pty import Pty
from sim.hil.settings import Impairments
from sim.hil.wire import Wire
from sim.state import NEVER_NS

_IDLE_NS = 2_000_000
_TOCK = b"\0" + protocol.encode(TOCK)
_MOST_UNSENT_BYTES = 1 << 16


class Device(Protocol):
    def exchange(self, received: bytes, now_ns: int) -> bytes:
        """Take bytes, and return whole frames. It is also called with none, as time passes."""


class SerialServer:
    """It sleeps between frames, since a terminal's bytes are moved by a kernel worker."""

    def __init__(
        self,
        device: Device,
        descriptor: int,
        impairments: Impairments | None = None,
        *,
        lockstep: bool = False,
        seed: int = 0,
    ) -> None:
        self.device, self._descriptor, self._lockstep = device, descriptor, lockstep
        self._impairments = impairments = impairments or Impairments()
        self._to_device = Wire(impairments, seed, to_host=False)
        self._to_host = Wire(impairments, seed, to_host=True)
        self._straight_through = not lockstep and not impairments.model_dump(exclude_defaults=True)
        self._splitter = protocol.Splitter()
        self._unsent = b""
        self._unplug_ns, self._watchdog_ns = NEVER_NS, 0
        self.now_ns = 0
        self.connected = True

    @property
    def counts(self) -> dict[str, int]:
        wires = self._to_device, self._to_host
        return {
            "frames_dropped": sum(wire.dropped for wire in wires),
            "frames_corrupted": sum(wire.corrupted for wire in wires),
        }

    def serve(self, duration_s: float) -> None:
        """Return after about this long, or as soon as `connected` turns false."""
        until_s, was_connected = time.monotonic() + duration_s, self.connected
        while time.monotonic() < until_s and self.connected == was_connected:
            received = self._receive()
            if not self._lockstep:
                self.now_ns = time.monotonic_ns()
            if self._straight_through:
                self._unsent += self.device.exchange(received, self.now_ns)
                self._send()
                continue
            for piece in self._splitter.feed(received):
                self._route(piece)
            if not self._lockstep:
                self._run_until(self.now_ns)
            self._send()

    def _receive(self) -> bytes:
        wait_ns = _IDLE_NS
        if not self._lockstep:
            next_ns = min(self._to_device.next_ns, self._to_host.next_ns)
            wait_ns = min(max(next_ns - time.monotonic_ns(), 0), _IDLE_NS)
        watched = [self._descriptor] if self.connected else []
        if not select.select(watched, [], [], wait_ns * 1e-9)[0]:
            return b""
        try:
            received = os.read(self._descriptor, 1 << 16)
        except BlockingIOError:
            return b""
        except OSError:
            received = b""
        self.connected = bool(received)
        return received

    def _send(self) -> None:
        if self._unsent and self.connected:
            with suppress(OSError):  # If the port is gone, the next read says so.
                self._unsent = self._unsent[os.write(self._descriptor, self._unsent) :]
        if len(self._unsent) > _MOST_UNSENT_BYTES:  # Nobody reads.
            self._unsent = b""

    def _route(self, piece: bytes) -> None:
        if not self.connected:
            return
        kind = piece[1] if len(piece) > 1 else None
        awaits_enabling = self._impairments.unplug_at is not None and self._unplug_ns == NEVER_NS
        fields: tuple[int, ...] = ()
        if (self._lockstep and kind in (TICK, HELLO)) or (awaits_enabling and kind == COMMAND):
            fields = protocol.decode(protocol.unframe(piece))
        if fields and kind == TICK:
            self.now_ns += fields[1]
            self._run_until(self.now_ns)
            self._unsent += _TOCK
        elif fields and kind == HELLO:  # The host does not know yet that it must tick.
            self._watchdog_ns = 1000 * fields[3]
            self._run_until(self.now_ns)
            self._unsent += self.device.exchange(b"\0" + piece + b"\0", self.now_ns)
        else:
            if fields and fields[2] & ENABLE:
                self._unplug_ns = self.now_ns + round((self._impairments.unplug_at or 0) * 1e9)
            self._to_device.put(piece + b"\0", self.now_ns)

    def _run_until(self, now_ns: int) -> None:
        to_device, to_host = self._to_device, self._to_host
        while self.connected and (due_ns := to_device.next_ns) <= min(now_ns, self._unplug_ns):
            if replies := self.device.exchange(to_device.take(), due_ns):
                to_host.put(replies, due_ns)
        if now_ns >= self._unplug_ns and self.connected:
            self.connected = False
            # No TICK will come again, so let the time pass in which the watchdog acts.
            self.now_ns = now_ns = now_ns + 2 * self._watchdog_ns
        if replies := self.device.exchange(b"", now_ns):
            to_host.put(replies, now_ns)
        while to_host.next_ns <= now_ns:
            self._unsent += to_host.take()


@contextmanager
def serving_on_pty(
    device: Device, impairments: Impairments | None = None, *, lockstep: bool = False
) -> Iterator[str]:
    """Serve a device from a thread, and give the name of its port."""
    pty, finished = Pty(), threading.Event()
    server = SerialServer(device, pty.descriptor, impairments, lockstep=lockstep)

    def serve() -> None:
        try:
            while not finished.is_set():
                server.serve(0.01)
                if not server.connected:
                    pty.unplug()
        finally:
            pty.unplug()

    thread = threading.Thread(target=serve, name="device", daemon=True)
    thread.start()
    try:
        yield pty.port
    finally:
        finished.set()
        thread.join()
        pty.close()
