"""A card's registers over UDP, in the LBP16 protocol.

Only the registers and a scratch word can be named here, so never the EEPROM or the flash.
"""

import errno
import os
import secrets
import select
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress

from hal.errors import DeviceError
from hal.hostmot2.options import endpoint
from hal.hostmot2.records import BITTEN_WORD, COUNT_WORD, SEQUENCE_SPAN, CardState
from hal.hostmot2.registers import FOOD, Writes

_WRITE, _WITH_ADDRESS, _STEPPING = 1 << 15, 1 << 14, 1 << 7
_ONE_REGISTER = _WITH_ADDRESS | 2 << 8 | _STEPPING | 1
# A reply says nothing of its request, so each request writes a number here, and reads it back.
_SCRATCH = 0x10 << 16 | _WITH_ADDRESS | 4 << 10 | 1 << 8 | _STEPPING | 2
_NAME = _WITH_ADDRESS | 7 << 10 | 1 << 8 | _STEPPING | 8  # 16 letters
_MOST_READS = 128  # With their writes, they fit one Ethernet frame.
# Doubling from a few round trips; 2 s in all, which is as long as a port takes to come up.
_WAITS_S = (0.002, 0.004, 0.008, 0.016, *[0.032] * 60)


def _reading(address: int) -> int:
    return address << 16 | _ONE_REGISTER


def _writing(address: int) -> int:
    return _reading(address) | _WRITE


def silence(address: str, error_number: int) -> str:
    cause = f" ({os.strerror(error_number)})" if error_number else ""
    return f"the card at {address} does not answer{cause}"


SILENCE_REMEDY = (
    "check its power and cable, `address`, that this PC's port has an address in the card's "
    "subnet, and the firewall"
)


class EthernetBus:
    def __init__(self, address: str) -> None:
        self._address, self._number = address, secrets.randbelow(SEQUENCE_SPAN)
        self._socket = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            self._socket.connect(endpoint(address))
        except OSError as error:
            self.close()
            raise DeviceError(silence(address, error.errno or 0), SILENCE_REMEDY) from None

    def close(self) -> None:
        self._socket.close()

    def exchange(self, writes: Writes = (), reads: Sequence[int] = ()) -> list[int]:
        now, later = reads[:_MOST_READS], reads[_MOST_READS:]
        words = [word for address, value in writes for word in (_writing(address), value)]
        values = self._ask(words, [*map(_reading, now)], len(now))
        return values + (self.exchange(reads=later) if later else [])

    def card_name(self) -> str:
        letters = struct.pack("<4I", *self._ask([], [_NAME], 4))
        return letters.partition(b"\0")[0].decode("ascii", "replace").upper()

    def attach(self, card: CardState, timer_address: int) -> None:
        """Lay out the request that each cycle sends."""
        link = card.datagrams
        link.descriptor = self._socket.fileno()
        link.sent_ns[:] = link.seen[:] = 0  # Touch their pages now, and not in the loop.
        reads = [int(at or card.addresses[BITTEN_WORD]) for at in card.addresses[COUNT_WORD:]]
        link.request[:] = [
            *(_writing(int(card.duty_address)), 0),
            *(_writing(timer_address), 0),
            *(_writing(int(card.feed_address)), FOOD),
            *(_SCRATCH | _WRITE, 0, _SCRATCH),
            *map(_reading, reads),
        ]
        link.tick[:] = _writing(int(card.tick_address)), 0, _reading(int(card.tick_address))

    def _ask(self, writes: list[int], reads: list[int], count: int) -> list[int]:
        """Send these commands until their reply comes, and return its `count` words."""
        self._number = SEQUENCE_SPAN | (self._number + 1) % SEQUENCE_SPAN
        words = [*writes, _SCRATCH | _WRITE, self._number, _SCRATCH, *reads]
        request, reply = struct.pack(f"<{len(words)}I", *words), struct.Struct(f"<{1 + count}I")
        error_number, poll = 0, select.poll()
        poll.register(self._socket, select.POLLIN)
        for wait_s in _WAITS_S:
            until_s = time.monotonic() + wait_s
            try:
                self._socket.send(request)
                while poll.poll(max(until_s - time.monotonic(), 0) * 1e3):
                    with suppress(BlockingIOError, struct.error):
                        number, *values = reply.unpack(self._socket.recv(2048))
                        if number == self._number:
                            return values
                    if time.monotonic() > until_s + wait_s:  # A flood must not hold us.
                        break
            except OSError as error:
                if error.errno == error_number == errno.ECONNREFUSED:  # It is not a card.
                    break
                error_number = error.errno or 0
                time.sleep(wait_s)
        raise DeviceError(silence(self._address, error_number), SILENCE_REMEDY)
