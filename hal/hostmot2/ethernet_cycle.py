"""A cycle on Ethernet: take the replies that have come, send one request, and wait for neither."""

import errno

import numpy as np

from hal.common.remote import LOCKSTEP_PATIENCE_NS, STUCK, TOO_LATE, WATCHDOG_FIRED
from hal.common.remote_cycle import note_age
from hal.driver import FRESH, NO_SAMPLE, Reading
from hal.hostmot2.decoding import (
    duty_word,
    fill_in,
    lockstep_interval_ns,
    shortest,
    take_count,
    take_word,
)
from hal.hostmot2.records import (
    BITTEN_WORD,
    CLOCK_WORD,
    COIL_WORDS,
    COUNT_WORD,
    DUTY_AT,
    KEPT,
    REQUEST_WORDS,
    SEQUENCE_AT,
    SEQUENCE_SPAN,
    SEQUENCE_WORD,
    TIMER_AT,
    WORDS,
    CardState,
    Datagrams,
)
from hal.hostmot2.registers import ALL_ONES, CLOCK_SPAN
from hal.native.calls import reader, writer
from hal.native.clock import monotonic_ns
from hal.native.descriptors import read_bytes, wait_readable, write_bytes
from hal.native.jit import compiled
from hal.native.memory import field_address

_STALL_PERIODS = 2.5
_MOST_READS = 64  # A flood must not hold the loop.
_REFUSED = -errno.ECONNREFUSED  # Something is at that address, and it is no card.
_TICK_BYTES, _TOCK_BYTES = 12, 4


@reader(CardState)
def read(card: CardState, reading: Reading, now_ns: int) -> int:
    link = card.datagrams
    is_fresh = _receive(card, now_ns)
    now_ns = card.lockstep_ns if card.lockstep else now_ns
    # The card samples only when asked, so after a stall the newest count is from before it.
    # Never twice in a row: a loop that is always late must not go blind.
    held_up = now_ns - link.sent_ns[link.sequence % KEPT] > _STALL_PERIODS * card.period_ns
    link.outdated = held_up and not link.outdated
    if not card.writes:
        _send(card, now_ns)
    if card.link_fault or card.count_fault:
        return card.link_fault or card.count_fault
    if link.outdated or not is_fresh:
        return NO_SAMPLE
    fill_in(card, reading)
    reading.stamp_ns = card.counter.stamp_ns
    return FRESH


@writer(CardState)
def write(card: CardState, code: int, now_ns: int) -> int:
    """Only the duty and the watchdog are written, so a late copy can never enable."""
    if not card.reads:
        _receive(card, now_ns)
    request = card.datagrams.request
    request[DUTY_AT], request[TIMER_AT] = duty_word(card, code), card.timer
    _send(card, card.lockstep_ns if card.lockstep else now_ns)
    return card.link_fault or (WATCHDOG_FIRED if card.bitten else 0)


@compiled
def _send(card: CardState, now_ns: int) -> None:
    link, skipped = card.datagrams, 0 if card.writes else COIL_WORDS
    link.sequence += 1
    link.request[SEQUENCE_AT] = link.sequence % SEQUENCE_SPAN
    link.sent_ns[link.sequence % KEPT], link.seen[link.sequence % KEPT] = now_ns, 0
    start = field_address(link, "request") + 4 * skipped
    status = write_bytes(link.descriptor, start, 4 * (REQUEST_WORDS - skipped))
    if status < 0:  # It is lost like any other, and the next may get through.
        link.failure = status


@compiled
def _receive(card: CardState, now_ns: int) -> bool:
    """Return whether there is a new count."""
    link, is_fresh, reads, give_up_ns = card.datagrams, False, 0, 0
    before = link.answered
    if card.lockstep:
        link.tick[1] = min(lockstep_interval_ns(card, now_ns), ALL_ONES)
        write_bytes(link.descriptor, field_address(link, "tick"), _TICK_BYTES)
        now_ns, give_up_ns = card.lockstep_ns, monotonic_ns() + LOCKSTEP_PATIENCE_NS
    while card.lockstep or reads < _MOST_READS:
        reads += 1
        if card.lockstep:
            wait_readable(link.descriptor, give_up_ns - monotonic_ns())
        size = read_bytes(link.descriptor, field_address(link, "reply"), 4 * (WORDS + 1))
        if size == 4 * WORDS and _is_newest(link):
            is_fresh = _take_reply(card)
        elif not card.lockstep:
            link.failure = size if size < 0 else link.failure
            if size == 0:
                break
        elif size == _TOCK_BYTES and link.reply[0] < SEQUENCE_SPAN:
            break
        elif size < 0 or monotonic_ns() > give_up_ns:
            card.link_fault = STUCK
            break
    if link.answered > before:
        note_age(link.ages, now_ns - link.sent_ns[link.answered % KEPT])
    # Counted in cycles, not in time: a stall of this PC is not the card's fault.
    if link.sequence - link.answered > card.most_unanswered or link.failure == _REFUSED:
        card.link_fault = TOO_LATE
    return is_fresh


@compiled
def _is_newest(link: Datagrams) -> bool:
    """Count the reply, and say whether it is later than all before it."""
    number = _replied(link, SEQUENCE_WORD)
    behind = (link.sequence - number) % SEQUENCE_SPAN
    answered = link.sequence - behind
    if number >= SEQUENCE_SPAN or behind >= KEPT or answered < link.first:
        return False
    if link.seen[answered % KEPT]:
        link.doubled += 1
        return False
    link.seen[answered % KEPT] = 1
    link.late += behind > 0
    if answered < link.answered:
        link.lost -= 1
        return False
    link.lost += answered - link.answered - 1
    link.answered = answered
    return True


@compiled
def _take_reply(card: CardState) -> bool:
    link, is_fresh = card.datagrams, False
    if card.reads:
        # The card's clock tells when it sampled, and ours how often that clock has wrapped.
        sent_ns, clock = link.sent_ns[link.answered % KEPT], _replied(link, CLOCK_WORD)
        about = int((sent_ns - link.answered_sent_ns) / link.ns_per_tick)
        ticks = about + shortest(clock - link.clock - about)
        link.ticks += ticks + CLOCK_SPAN * (ticks < 0)
        link.answered_sent_ns, link.clock = sent_ns, clock
        stamp_ns = int(link.ticks * link.ns_per_tick)
        is_fresh = take_count(card, _replied(link, COUNT_WORD), stamp_ns)
    for which in range(BITTEN_WORD, WORDS):
        if card.addresses[which]:
            take_word(card, which, _replied(link, which))
    return is_fresh


@compiled
def _replied(link: Datagrams, which: int) -> int:
    """Signed, since numba turns a mix of signed and unsigned into a float."""
    return int(np.int64(link.reply[which]))
