"""The Ethernet side of an emulated card: a datagram of commands in, the data that they read out."""

import struct

from sim.hil.hostmot2.card import EmulatedCard

_REGISTERS, _EEPROM, _FLASH, _STATUS, _IDENTITY = 0, 2, 3, 6, 7
_SPACE_BYTES = 1 << 16
_VERSION = 3


class Lbp16:
    """`hardware_address` is the port's MAC, which LinuxCNC takes from the card's EEPROM."""

    def __init__(self, card: EmulatedCard, hardware_address: bytes) -> None:
        self._card, self._pointers = card, [0] * 16
        self._spaces = [memoryview(bytearray(_SPACE_BYTES)) for _ in range(16)]
        self._spaces[_REGISTERS] = card.registers.data.cast("B")
        name = card.model.name.encode()
        struct.pack_into("<6s8x16s", self._spaces[_EEPROM], 2, hardware_address[::-1], name)
        struct.pack_into("<16sH", self._spaces[_IDENTITY], 0, name, _VERSION)
        for space in range(8):  # Each has an area that describes it.
            struct.pack_into("<H", self._spaces[8 + space], 0, 0x5A00 + space)
        self.received = self.rejected = self.memory_writes = 0

    def exchange(self, received: bytes, now_ns: int) -> bytes:
        """It is also called with nothing, as time passes."""
        reply, at, is_stale = b"", 0, True
        if not received:
            self._card.refresh(now_ns)
            return reply
        self.received += 1
        struct.pack_into("<HH", self._spaces[_STATUS], 8, *[self.received & 0xFFFF] * 2)
        while at < len(received):
            command = int.from_bytes(received[at : at + 2], "little")
            space, width, count = command >> 10 & 15, 1 << (command >> 8 & 3), command & 0x7F
            writes, step = command >> 15, width * (command >> 7 & 1)
            address, at = self._pointers[space], at + 2
            if command >> 14 & 1:
                address, at = int.from_bytes(received[at : at + 2], "little"), at + 2
            is_cut = at + writes * count * width > len(received)
            is_beyond = address + (count - 1) * step + width > _SPACE_BYTES
            if is_cut or is_beyond or not count or (space == _REGISTERS and width != 4):
                self.rejected += 1
                break
            if space == _REGISTERS:
                if is_stale and not writes:
                    self._card.refresh(now_ns)
                is_stale = bool(writes)
            for _ in range(count):
                if writes:
                    self._write(space, address, received[at : at + width], now_ns)
                    at += width
                else:
                    reply += self._spaces[space][address : address + width]
                address += step
            self._pointers[space] = address % _SPACE_BYTES
        return reply

    def _write(self, space: int, address: int, data: bytes, now_ns: int) -> None:
        if space == _REGISTERS:
            self._card.store(address, int.from_bytes(data, "little"), now_ns)
        elif space in (_EEPROM, _FLASH):
            self.memory_writes += 1
        elif space < _IDENTITY:
            self._spaces[space][address : address + len(data)] = data
