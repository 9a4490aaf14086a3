"""A card's registers on PCI, mapped into memory through sysfs."""

import mmap
import os
import stat
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hal.errors import DeviceError
from hal.hostmot2.records import EMULATED_MAGIC, QUEUE_SLOTS, CardState, EmulatedMemory
from hal.hostmot2.registers import SPACE_BYTES, Writes
from hal.records import address_of, order_memory
from hal.system import files

DEVICES = "/sys/bus/pci/devices"
_MESA = "0x2718"
# These have their registers in the first region. Older cards lie behind another maker's bridge.
_CARDS = {
    "0x5124": "5I24",
    "0x5125": "5I25",
    "0x5925": "5I25T",
    "0x6125": "6I25",
    "0x6925": "6I25T",
}
_ALLOW = "add the udev rule in docs/mesa.md; Secure Boot's lockdown also forbids it"
_PATIENCE_S, _POLL_S = 2.0, 0.0002


class PciBus:
    def __init__(self, address: str) -> None:
        self._registers = np.frombuffer(self._map(address), np.uint32, SPACE_BYTES // 4)

    def close(self) -> None:
        vars(self).clear()  # which unmaps it

    def exchange(self, writes: Writes = (), reads: Sequence[int] = ()) -> list[int]:
        """Each index is one access of 32 bits. A slice might be copied in any width."""
        for address, value in writes:
            self._registers[address // 4] = value
        return [int(self._registers[address // 4]) for address in reads]

    def card_name(self) -> str:
        return self._name

    def attach(self, card: CardState, _timer_address: int) -> None:
        card.memory = address_of(self._registers)

    def _map(self, address: str) -> mmap.mmap:
        folder = f"{DEVICES}/{address}"
        self._name = _model(folder) or ""
        if not self._name:
            found = [
                f"{Path(one).name} ({model})"
                for one in files.matching(f"{DEVICES}/*")
                if (model := _model(one))
            ]
            what = "is another device" if files.path(folder).exists() else "is an empty slot"
            raise DeviceError(
                f"address = {address} {what}, and not a {', '.join(_CARDS.values())}",
                f"use {' or '.join(found)}" if found else "this PC has none: check with `lspci`",
            )
        if (driver := files.path(f"{folder}/driver")).exists():
            raise DeviceError(
                f"the kernel's {driver.resolve().name} holds the card at {address}", "unload it"
            )
        try:
            if files.number(f"{folder}/enable") == 0:
                files.path(f"{folder}/enable").write_text("1")
            return _mapped(files.path(f"{folder}/resource0"), SPACE_BYTES)
        except PermissionError as error:
            raise DeviceError(f"the card at {address} may not be used: {error}", _ALLOW) from None
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"the card at {address} cannot be mapped: {error}",
                "see what `lspci -v` says of its memory",
            ) from None


class EmulatedPciBus(PciBus):
    """The card of `settle hil --link hostmot2-pci`. Nothing is written to any other file."""

    def exchange(self, writes: Writes = (), reads: Sequence[int] = ()) -> list[int]:
        memory = self._memory
        self._flush()
        for address, value in writes:
            memory.queue[memory.sent % QUEUE_SLOTS] = time.monotonic_ns(), address, value  # type: ignore[index]
            order_memory()
            memory.sent += 1
        self._flush()
        return super().exchange(reads=reads)

    def attach(self, card: CardState, timer_address: int) -> None:
        super().attach(card, timer_address)
        card.is_emulated = True

    def _map(self, address: str) -> mmap.mmap:
        remedy = "use a card's PCI slot or IPv4 address, or `settle hil --link hostmot2-pci`"
        size, self._address, self._name = EmulatedMemory.dtype.itemsize, address, "5I24"
        try:
            facts = Path(address).stat()
            if stat.S_ISREG(facts.st_mode) and facts.st_size == size:
                self._memory = EmulatedMemory.over(mapping := _mapped(Path(address), size))
                if self._memory.magic == EMULATED_MAGIC:
                    return mapping
        except OSError as error:
            raise DeviceError(f"address = {address}: {error.strerror}", remedy) from None
        raise DeviceError(f"address = {address} is not the memory of an emulated card", remedy)

    def _flush(self) -> None:
        """On a real bus a read waits for the writes before it."""
        for _ in range(round(_PATIENCE_S / _POLL_S)):
            if self._memory.taken == self._memory.sent or self._memory.gone:
                order_memory()
                return
            time.sleep(_POLL_S)
        raise DeviceError(f"the emulated card at {self._address} does not answer", "start it anew")


def _model(folder: str) -> str | None:
    is_mesa = files.text(f"{folder}/vendor") == _MESA
    return _CARDS.get(files.text(f"{folder}/device") or "") if is_mesa else None


def _mapped(path: Path, size: int) -> mmap.mmap:
    descriptor = os.open(path, os.O_RDWR | os.O_SYNC)
    try:
        return mmap.mmap(descriptor, size, mmap.MAP_SHARED | mmap.MAP_POPULATE)
    finally:
        os.close(descriptor)
