"""Emulated devices on one slider, served by a thread on the PC's clock or in lockstep."""

import os
import select
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

from hal.ascii.records import AT_ONCE_NS
from hal.errors import DeviceError
from sim.emulators.devices import CopleyDrive, Device, Qsb, Slider
from sim.emulators.wire import Wire
from sim.settings import SimSettings
from sim.state import NEVER_NS

_DEVICES: dict[str, type[Device]] = {"copley": CopleyDrive, "qsb": Qsb}
_IDLE_NS = 20_000_000


class _Config(Protocol):
    @property
    def simulation(self) -> SimSettings: ...
    @property
    def encoder(self) -> Any: ...
    @property
    def coil(self) -> Any: ...


class Emulation:
    """`overrides` point a config at the emulators. Hold `lock` to touch them while they run."""

    def __init__(self, slider: Slider, wires: Mapping[str, Wire], *, lockstep: bool) -> None:
        self.slider, self.wires = slider, dict(wires)
        self.lock = threading.Lock()
        self.overrides: dict[str, Any] = {}
        for role, wire in wires.items():
            self.overrides |= {f"{role}.port": wire.port, f"{role}.lockstep": lockstep}
        self._lockstep = lockstep
        self._now_ns = self._offset_ns = 0
        self._ended = False

    @contextmanager
    def running(self) -> Iterator[None]:
        woken = os.eventfd(0)
        thread = threading.Thread(target=self._serve, args=(woken,), name="emulators", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._ended = True
            os.eventfd_write(woken, 1)
            thread.join()
            os.close(woken)
            for wire in set(self.wires.values()):
                wire.close()

    def _serve(self, woken: int) -> None:
        try:
            while not self._ended:
                with self.lock:
                    for wire in self._plugged():
                        self._attend(wire)
                    descriptors = [wire.descriptor for wire in self._plugged()]
                    wait_ns = self._time_to_next_event_ns()
                try:
                    select.select([woken, *descriptors], [], [], wait_ns * 1e-9)
                except OSError:
                    continue  # One was unplugged just now.
        finally:
            with self.lock:
                for wire in self._plugged():
                    wire.unplug()

    def _plugged(self) -> list[Wire]:
        return [wire for wire in dict.fromkeys(self.wires.values()) if wire.is_plugged]

    def _time_to_next_event_ns(self) -> int:
        if self._lockstep:
            return _IDLE_NS
        next_ns = min(wire.next_event_ns for wire in self.wires.values())
        return min(max(next_ns - time.monotonic_ns(), 0), _IDLE_NS)

    def _attend(self, wire: Wire) -> None:
        if not self._lockstep:
            self._advance(time.monotonic_ns())
            wire.deliver(self._now_ns, to_tick=False)
        while wire.is_plugged and (tick_ns := wire.listen(self._now_ns)) is not None:
            if not self._lockstep:
                continue
            if tick_ns == AT_ONCE_NS:
                if wire.request_due_ns != NEVER_NS:
                    wire.serve(self._now_ns)
                wire.deliver(NEVER_NS, to_tick=True)
                continue
            # Each session's virtual clock starts from zero.
            self._offset_ns = max(self._offset_ns, self._now_ns - tick_ns)
            self._advance(tick_ns + self._offset_ns)
            wire.deliver(self._now_ns, to_tick=True)

    def _advance(self, now_ns: int) -> None:
        for wire in sorted(self._plugged(), key=lambda wire: wire.request_due_ns):
            if wire.request_due_ns <= now_ns:
                wire.serve(wire.request_due_ns)
        self._now_ns = now_ns


@contextmanager
def emulate(config: _Config, *, lockstep: bool = True) -> Iterator[Emulation]:
    """Stand in for the presets that `config` names, on the plant of its `sim:` block."""
    blocks = {"encoder": config.encoder, "coil": config.coil}
    for role, block in blocks.items():
        if getattr(block, "preset", None) not in _DEVICES:
            raise DeviceError(
                f"there is no emulator for this {role}",
                f"use `driver: ascii` with the preset {' or '.join(_DEVICES)}",
            )
    slider = Slider(config.simulation, config.encoder.resolution)
    presets = dict.fromkeys(block.preset for block in blocks.values())
    wires = {preset: Wire(_DEVICES[preset](slider)) for preset in presets}
    by_role = {role: wires[block.preset] for role, block in blocks.items()}
    emulation = Emulation(slider, by_role, lockstep=lockstep)
    with emulation.running():
        yield emulation
