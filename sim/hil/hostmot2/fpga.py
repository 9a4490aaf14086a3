"""What the card does, compiled: its watchdog, pins, PWM and counter.

The outputs are worked out from the pins' levels after every write, so a wrong order shows.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hal.common.remote import ENABLED, ENCODER_FAULT, RESET, WATCHDOG
from hal.driver import INDEX
from hal.native.jit import compiled, entry
from hal.native.memory import record_at
from hal.records import Struct
from sim.hil.board import Board, measure, obey, power, switch_off
from sim.hil.hostmot2.models import HALF_DUTY, SWITCH_PORT, UP_DOWN
from sim.state import NEVER_NS, VELOCITY, RigState

OUTPUTS = 6
NO_PIN = REFRESH = -1
_NEXT = 0x100  # from one of a module's registers to the next
_RANGE_V = 10.0


class Registers(Struct):
    words: Annotated[NDArray[np.uint32], ("u4", (1 << 14,))]


class Fpga(Struct):
    board: int
    shown: int  # the address of the registers as they are read
    now_ns: int
    # The firmware.
    clock_hz: int
    port_width: int
    watchdog: int
    ports: int
    counter: int
    pwm: int
    input_mux: int
    can_dither: bool
    select_pin: int
    address_pin: int  # of the isolated inputs
    # The analog stage, and the rig on one of its channels.
    stage: int
    channel: int
    first_pins: Annotated[NDArray[np.int64], ("i8", (OUTPUTS,))]
    second_pins: Annotated[NDArray[np.int64], ("i8", (OUTPUTS,))]
    enable_pins: Annotated[NDArray[np.int64], ("i8", (OUTPUTS,))]
    enable_units: Annotated[NDArray[np.int64], ("i8", (OUTPUTS,))]
    volts_per_code: float  # of the rig's own DAC
    most_code: int
    # The state.
    bites_ns: int
    has_counted: bool
    rig_count: int
    count: int
    latch: int
    control: int
    output_v: float
    enablings: int
    others_peak_v: float  # on the other outputs, while they were enabled
    written: Registers


@entry(Fpga, "i8", "i8", "i8")
def access(card: Fpga, address: int, value: int, now_ns: int) -> int:
    """Write a register, or with `REFRESH` for an address bring them all up to date."""
    if card.bites_ns <= now_ns:
        card.now_ns = max(card.now_ns, card.bites_ns)
        _bite(card)
    card.now_ns = max(card.now_ns, now_ns)
    # With a change of the pins' directions, the counter may be about to lose its channel.
    if address == REFRESH or address & ~0xFF == card.ports + _NEXT:
        _refresh(card)
    if address != REFRESH:
        _store(card, address & 0xFFFC, value)
    return 0


@compiled
def _store(card: Fpga, address: int, value: int) -> None:
    shown = record_at(card.shown, Registers).words
    card.written.words[address >> 2] = value
    if address == card.watchdog or (address == card.watchdog + 2 * _NEXT and value >> 24 == 0x5A):
        timer = _written(card, card.watchdog)
        if timer >> 31 == 0:
            card.bites_ns = card.now_ns + (timer + 1) * 1_000_000_000 // card.clock_hz
        elif card.bites_ns != NEVER_NS:  # It bites as its top bit rises, whatever makes it.
            _bite(card)
    elif address == card.watchdog + _NEXT:
        shown[address >> 2] = value & 1
        board = record_at(card.board, Board)
        if not value & 1 and not board.status & ENABLED:
            obey(board, RESET, 0, card.now_ns)
    elif address == card.counter + 4 * card.channel:
        card.count = 0
    elif address == card.counter + _NEXT + 4 * card.channel:
        card.control = value & 0xFFF8
        shown[address >> 2] = card.latch << 16 | card.control
    elif card.counter + _NEXT <= address < card.counter + 3 * _NEXT:
        shown[address >> 2] = value & 0xFFF8 if address < card.counter + 2 * _NEXT else value
    elif 0 <= address - card.ports < 5 * _NEXT or 0 <= address - card.pwm < 5 * _NEXT:
        _drive(card)


@compiled
def _refresh(card: Fpga) -> None:
    board, shown = record_at(card.board, Board), record_at(card.shown, Registers).words
    divisor = _written(card, card.counter + 2 * _NEXT) & 0xFFFF
    seconds, rest_ns = divmod(card.now_ns, 1_000_000_000)
    clocks = seconds * card.clock_hz + rest_ns * card.clock_hz // 1_000_000_000
    clock = clocks // (1 if divisor >> 15 else divisor + 2) & 0xFFFF
    at = card.counter + 4 * card.channel >> 2
    before, stamp = card.count, int(np.int64(shown[at])) >> 16
    if measure(board, card.now_ns):
        _count(card, board)
    if board.status & ENCODER_FAULT:  # All that a card sees of a bad encoder.
        board.status &= ~ENCODER_FAULT
        card.control |= 1 << 15
    if not _written(card, card.counter + 5 * _NEXT) >> 15 & 1:  # Or it awaits a timer's tick.
        shown[at] = (stamp if card.count == before else clock) << 16 | card.count
    shown[at + (_NEXT >> 2)] = card.latch << 16 | card.control
    shown[card.counter + 3 * _NEXT >> 2] = clock
    pressed = board.reading.marks & ~INDEX
    for port in range(3):
        pulled_low = pressed if port == SWITCH_PORT and not card.input_mux else 0
        shown[(card.ports >> 2) + port] = (1 << card.port_width) - 1 & ~pulled_low
        shown[(card.ports + _NEXT >> 2) + port] = _written(card, card.ports + _NEXT + 4 * port)
    if card.input_mux:
        # A voltage pulls its opto-coupler low. Without the scan's address, no input is told apart.
        levels = ~pressed if _follows_module(card, card.address_pin) else -1
        levels ^= -(_written(card, card.input_mux) >> 5 & 1)
        shown[card.input_mux >> 2] = _written(card, card.input_mux) & ~31 | 15
        shown[card.input_mux + 2 * _NEXT >> 2] = levels & 0xFFFF
        shown[card.input_mux + 3 * _NEXT >> 2] = levels & 0xFFFF


@compiled
def _written(card: Fpga, address: int) -> int:
    return int(np.int64(card.written.words[address >> 2]))


@compiled
def _bite(card: Fpga) -> None:
    """The pins become inputs. Every other register keeps its value."""
    board = record_at(card.board, Board)
    if board.status & ENABLED:
        board.status |= WATCHDOG
        board.watchdog_trips += 1
    card.bites_ns = NEVER_NS
    record_at(card.shown, Registers).words[card.watchdog + _NEXT >> 2] = 1
    for port in range(3):
        card.written.words[(card.ports + _NEXT >> 2) + port] = 0
        card.written.words[(card.ports + 3 * _NEXT >> 2) + port] = 0
    card.output_v = _RANGE_V if card.stage == HALF_DUTY else -_RANGE_V * (card.stage != UP_DOWN)
    switch_off(board, card.now_ns)


@compiled
def _count(card: Fpga, board: Board) -> None:
    rig, reading = record_at(board.rig, RigState), board.reading
    if reading.count != reading.count:
        card.control |= 1 << 15
        return
    count, half = int(reading.count), rig.counter_mask // 2 + 1
    moved = (count - card.rig_count + half & rig.counter_mask) - half if card.has_counted else 0
    card.rig_count, card.has_counted = count, True
    passed_index = reading.marks & INDEX
    rig.index.seen = False  # Each pass is an edge of its own.
    reading.marks &= ~INDEX
    if card.select_pin != NO_PIN and not _follows_module(card, card.select_pin):
        return  # It sees another channel's encoder.
    card.count = card.count + moved & 0xFFFF
    rate = _written(card, card.counter + 4 * _NEXT) & 0xFFF
    sample_s = (1 if rate >> 11 else rate + 2) / card.clock_hz
    needed = 15 if card.control >> 11 & 1 else 3
    if card.select_pin != NO_PIN:  # Each channel has every other sample.
        needed += needed % 2
    counts_hz = abs(rig.state[VELOCITY] * rig.counts_per_metre)
    if counts_hz * needed * sample_s > 2 or counts_hz * 2 > card.clock_hz:
        card.control |= 1 << 15
    if passed_index and card.control >> 4 & 1:
        # The pulse is high for one count, so its falling edge comes a count later.
        late = 0 if card.control >> 3 & 1 else np.sign(moved)
        card.latch = card.count + int(reading.index_count) - count + late & 0xFFFF
        if card.control >> 6 & 1:
            card.control &= ~(1 << 4)


@compiled
def _port_bit(card: Fpga, register: int, pin: int) -> int:
    port, bit = divmod(pin, card.port_width)
    return _written(card, card.ports + register * _NEXT + 4 * port) >> bit & 1


@compiled
def _follows_module(card: Fpga, pin: int) -> bool:
    return _level(card, pin, 0.0) == 0.0 and _level(card, pin, 1.0) == 1.0


@compiled
def _level(card: Fpga, pin: int, from_module: float) -> float:
    """The share of the time for which a pin is high. An input is pulled up."""
    if pin == NO_PIN or not (_port_bit(card, 1, pin) or _port_bit(card, 3, pin)):
        return 1.0
    level = from_module if _port_bit(card, 2, pin) else float(_port_bit(card, 0, pin))
    return 1.0 - level if _port_bit(card, 4, pin) else level


@compiled
def _volts(card: Fpga, unit: int) -> float:
    word, mode = _written(card, card.pwm + 4 * unit), _written(card, card.pwm + _NEXT + 4 * unit)
    kind, negative = mode >> 3 & 3, float(word >> 31)
    steps = float(word >> 16 & 0xFFF)
    if card.can_dither and mode >> 6 & 1 and kind != 3:
        steps += (word >> 12 & 15) / 16
    duty = min(steps / (4096 if kind == 3 else 512 << (mode & 3)), 1.0)
    if not _written(card, card.pwm + (3 if kind == 3 else 2) * _NEXT) & 0xFFFF:
        duty = 1.0 * (duty > 0)  # Its ramp stands at 0.
    first, second = duty, negative
    if kind == 1:
        first, second = negative, duty
    elif kind == 2:
        first, second = duty * negative, duty * (1 - negative)
    first = _level(card, card.first_pins[unit], first)
    second = _level(card, card.second_pins[unit], second)
    if card.stage == HALF_DUTY:
        return _RANGE_V * (2 * first - 1)
    return _RANGE_V * (second - first if card.stage == UP_DOWN else first * (1 - 2 * second))


@compiled
def _drive(card: Fpga) -> None:
    board, enables = record_at(card.board, Board), _written(card, card.pwm + 4 * _NEXT)
    for unit in range(OUTPUTS):
        if card.first_pins[unit] == NO_PIN:
            continue
        off = 1.0 - (enables >> card.enable_units[unit] & 1)
        is_on, output_v = _level(card, card.enable_pins[unit], off) == 0.0, _volts(card, unit)
        if unit != card.channel:
            card.others_peak_v = max(card.others_peak_v, abs(output_v) * is_on)
            continue
        card.output_v = output_v
        if is_on:
            card.enablings += not board.status & ENABLED
            code = round(output_v / card.volts_per_code)
            power(board, min(max(code, -card.most_code - 1), card.most_code), card.now_ns)
        else:
            switch_off(board, card.now_ns)
