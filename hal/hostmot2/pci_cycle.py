"""A cycle on mapped registers: two reads, two writes, and no system call.

A read crosses the bus and back, so only the count is read each time. The others take turns.
"""

from typing import Any

from llvmlite import ir
from numba import types

from hal.common.remote import LOCKSTEP_PATIENCE_NS, STUCK, TOO_LATE, WATCHDOG_FIRED
from hal.common.remote_cycle import pause_if_long
from hal.driver import FRESH, NO_SAMPLE, Reading
from hal.hostmot2.decoding import (
    SPEED_PARTS,
    duty_word,
    fill_in,
    lockstep_interval_ns,
    take_count,
    take_word,
)
from hal.hostmot2.records import (
    BITTEN_WORD,
    COUNT_WORD,
    GONE,
    QUEUE_SLOTS,
    WORDS,
    CardState,
    EmulatedMemory,
)
from hal.hostmot2.registers import ALL_ONES, FOOD
from hal.native.calls import reader, writer
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled, intrinsic, rarely
from hal.native.memory import load_acquire, record_at, store_release

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_BLUR_PARTS = 4 * SPEED_PARTS  # A count whose moment is less sure would spoil the speed.


@reader(CardState)
def read(card: CardState, reading: Reading, now_ns: int) -> int:
    if card.lockstep:
        _tick(card, now_ns)
    before_ns = _time_ns(card)
    word = _get(card, card.addresses[COUNT_WORD])
    stamp_ns = _time_ns(card)
    if word == ALL_ONES:  # A rare count, or what the bus gives for a card that is gone.
        rarely()
        _check(card, BITTEN_WORD)
    counter = card.counter
    is_sharp = (stamp_ns - before_ns) * _BLUR_PARTS <= counter.sure_ns
    is_new = is_sharp and stamp_ns > counter.stamp_ns and not card.link_fault
    was_bridging = counter.bridging
    is_fresh = is_new and take_count(card, word, stamp_ns)
    if was_bridging and is_fresh:
        card.turn = 0
    _check_in_turn(card)
    if card.link_fault or card.count_fault:
        return card.link_fault or card.count_fault
    if not is_fresh:
        return NO_SAMPLE
    fill_in(card, reading)
    if card.is_emulated:
        reading.stamp_ns = stamp_ns
    return FRESH


@writer(CardState)
def write(card: CardState, code: int, now_ns: int) -> int:
    if not card.reads:
        if card.lockstep:
            _tick(card, now_ns)
        _check(card, BITTEN_WORD)
    _put(card, card.duty_address, duty_word(card, code), now_ns)
    _put(card, card.feed_address, FOOD, now_ns)
    return card.link_fault or (WATCHDOG_FIRED if card.bitten else 0)


@compiled
def _check_in_turn(card: CardState) -> None:
    """After a pause, all of them are out of date."""
    first, last = card.turn or BITTEN_WORD, card.turn or WORDS - 1
    for which in range(first, last + 1):
        if card.addresses[which]:
            _check(card, which)
    card.turn = last + 1
    while card.turn < WORDS and not card.addresses[card.turn]:
        card.turn += 1
    if card.turn == WORDS:
        card.turn = BITTEN_WORD


@compiled
def _check(card: CardState, which: int) -> None:
    word = _get(card, card.addresses[which])
    if word == ALL_ONES and (
        which == BITTEN_WORD or _get(card, card.addresses[BITTEN_WORD]) == ALL_ONES
    ):
        card.link_fault = GONE
    else:
        take_word(card, which, word)


@compiled
def _get(card: CardState, address: int) -> int:
    if card.is_emulated:
        record_at(card.memory, EmulatedMemory).reads += 1
    return int(_load(card.memory + address))


@compiled
def _put(card: CardState, address: int, value: int, now_ns: int) -> None:
    if not card.is_emulated:
        _store(card.memory + address, value)
        return
    memory = record_at(card.memory, EmulatedMemory)
    if memory.sent - load_acquire(memory, "taken") >= QUEUE_SLOTS:
        card.link_fault = TOO_LATE
        return
    queued = memory.queue[memory.sent % QUEUE_SLOTS]
    queued.time_ns, queued.address, queued.value = now_ns, address, value
    store_release(memory, "sent", memory.sent + 1)


@compiled
def _time_ns(card: CardState) -> int:
    """An emulated card's registers stand still whenever its process is held up."""
    if card.is_emulated:
        return int(load_acquire(record_at(card.memory, EmulatedMemory), "plant_ns"))
    return int(monotonic_ns())


@compiled
def _tick(card: CardState, now_ns: int) -> None:
    memory, began_ns = record_at(card.memory, EmulatedMemory), monotonic_ns()
    _put(card, card.tick_address, min(lockstep_interval_ns(card, now_ns), ALL_ONES), now_ns)
    while load_acquire(memory, "taken") < memory.sent and not load_acquire(memory, "gone"):
        if monotonic_ns() - began_ns > LOCKSTEP_PATIENCE_NS:
            card.link_fault = STUCK
            return
        pause_if_long(began_ns)


# Atomic, so that each is one access of 32 bits, in the program's order, and none is left out.


@intrinsic
def _load(_typing: Any, _address: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], _I32.as_pointer())
        return builder.zext(builder.load_atomic(pointer, "acquire", 4), _I64)

    return types.int64(types.int64), build


@intrinsic
def _store(_typing: Any, _address: Any, _value: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], _I32.as_pointer())
        builder.store_atomic(builder.trunc(arguments[1], _I32), pointer, "release", 4)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), build
