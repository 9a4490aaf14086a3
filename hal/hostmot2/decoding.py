"""Between the registers' words and the loop's values, compiled, for both links."""

from hal.common.remote import WATCHDOG_FIRED
from hal.driver import INDEX, Reading
from hal.hostmot2.records import (
    BITTEN_WORD,
    CONTROL_WORD,
    MISCOUNTED,
    SWITCH_WORD,
    WRAPPED,
    CardState,
    Counter,
)
from hal.hostmot2.registers import COUNTER_SPAN, LATCH_AT_INDEX, NEGATIVE, QUADRATURE_ERROR
from hal.native.jit import compiled, rarely

_HALF = COUNTER_SPAN // 2
# A speed is measured over this part of the sure time, which is 1024 counts at top speed. Over a
# gap of ten sure times, one count of error in it makes 160, and its lag about 1000.
SPEED_PARTS = 32
_MOST_DOUBT = COUNTER_SPAN // 16


@compiled
def shortest(difference: int) -> int:
    """The nearest number to 0 that has the same low 16 bits."""
    return (difference + _HALF & COUNTER_SPAN - 1) - _HALF


@compiled
def duty_word(card: CardState, code: int) -> int:
    duty = card.zero + code if card.zero else abs(code)
    return duty << card.shift | (NEGATIVE if code < 0 else 0)


@compiled
def take_count(card: CardState, word: int, stamp_ns: int) -> bool:
    """Follow the counter through its wraps, and return whether the total is of this moment."""
    counter = card.counter
    if not counter.started:
        rarely()
        counter.started, counter.bridging, counter.raw = True, False, word
        counter.base_total, counter.base_ns, counter.counts_per_ns = counter.total, stamp_ns, 0.0
    elif counter.bridging or stamp_ns - counter.stamp_ns > counter.sure_ns:
        rarely()
        if not _has_speed_again(counter, word, stamp_ns):
            return False
        if not (_bridge(counter, word, stamp_ns) or counter.excused):
            card.count_fault = card.count_fault or WRAPPED
    counter.total += shortest(word - counter.raw)
    counter.raw, counter.stamp_ns, counter.excused = word, stamp_ns, False
    if (stamp_ns - counter.base_ns) * SPEED_PARTS >= counter.sure_ns:
        counter.counts_per_ns = (counter.total - counter.base_total) / (stamp_ns - counter.base_ns)
        counter.base_total, counter.base_ns = counter.total, stamp_ns
    return True


@compiled
def _has_speed_again(counter: Counter, word: int, stamp_ns: int) -> bool:
    if not counter.bridging or stamp_ns - counter.resumed_ns > counter.sure_ns:
        counter.bridging, counter.resumed_raw, counter.resumed_ns = True, word, stamp_ns
    return (stamp_ns - counter.resumed_ns) * SPEED_PARTS >= counter.sure_ns


@compiled
def _bridge(counter: Counter, word: int, stamp_ns: int) -> bool:
    """Find the wraps within a gap, and return whether the count bears that out.

    The output stood still meanwhile, so the mean speed is that of the gap's two ends.
    """
    after = shortest(word - counter.resumed_raw) / (stamp_ns - counter.resumed_ns)
    expected = int(0.5 * (counter.counts_per_ns + after) * (counter.resumed_ns - counter.stamp_ns))
    doubt = shortest(counter.resumed_raw - counter.raw - expected)
    counter.total += expected + doubt
    counter.raw, counter.bridging = counter.resumed_raw, False
    counter.base_total, counter.base_ns = counter.total, counter.resumed_ns
    return abs(doubt) <= _MOST_DOUBT


@compiled
def take_word(card: CardState, which: int, word: int) -> None:
    """Any register but the count and the clock."""
    if which == BITTEN_WORD:
        if word & 1:
            rarely()
            card.bitten = True
            if card.is_muxed:  # The bite has released the pin that selects the channel.
                card.count_fault = WATCHDOG_FIRED
    elif which == CONTROL_WORD:
        _take_control(card, word)
    else:
        number = which - SWITCH_WORD
        pressed = word >> card.switch_bits[number] & 1 == card.pressed_levels[number]
        card.inputs = card.inputs & ~(1 << number) | (1 << number if pressed else 0)


@compiled
def _take_control(card: CardState, word: int) -> None:
    counter = card.counter
    if word & QUADRATURE_ERROR:
        card.count_fault = card.count_fault or MISCOUNTED
    if counter.bridging or not counter.started or not card.fitted & ~card.inputs & INDEX:
        return
    if not word & LATCH_AT_INDEX:
        rarely()
        if abs(counter.total - counter.checked_total) >= _HALF:  # It could be in either wrap.
            card.count_fault = card.count_fault or WRAPPED
            return
        counter.index_total = counter.total + shortest((word >> 16) - counter.raw)
        card.inputs |= INDEX
    counter.checked_total = counter.total


@compiled
def fill_in(card: CardState, reading: Reading) -> None:
    reading.count = card.counter.total
    reading.marks, reading.index_count = card.inputs, card.counter.index_total


@compiled
def lockstep_interval_ns(card: CardState, now_ns: int) -> int:
    """How far an emulated card's clock is to move on."""
    interval_ns = now_ns - card.ticked_ns if card.ticked_ns >= 0 else card.period_ns
    card.ticked_ns = now_ns
    card.lockstep_ns += interval_ns
    return interval_ns
