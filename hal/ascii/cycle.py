"""The loop's side of an ASCII line.

These devices take one request at a time. Each call takes what has arrived, sends its request if
the line is free and it is its turn, and returns: the reply is for a later cycle.
"""

import numpy as np

from hal.ascii.records import (
    BUFFER_BYTES,
    CLOGGED,
    DRIVE,
    GARBLED,
    MOST_FAILURES,
    NOBODY,
    POLL,
    SILENT,
    TICK,
    TICK_BYTES,
    TICK_PATIENCE_NS,
    Exchange,
    LineState,
)
from hal.ascii.text import NO_MATCH, compose, parse
from hal.driver import FRESH, NO_SAMPLE, Reading
from hal.native.calls import reader, writer
from hal.native.clock import monotonic_ns
from hal.native.descriptors import bytes_waiting, read_bytes, wait_readable, write_bytes
from hal.native.jit import compiled
from hal.native.memory import field_address

_CR, _LF, _SPACE = b"\r\n "


@reader(LineState)
def read(line: LineState, reading: Reading, now_ns: int) -> int:
    _serve(line, now_ns)
    status = NO_SAMPLE
    if line.is_fresh:
        reading.count, reading.stamp_ns = line.count, line.stamp_ns
        line.is_fresh, status = False, FRESH
    if _may_send(line, POLL, line.drive):
        _send(line, POLL, line.poll, 0, now_ns)
    return line.fault or status


@writer(LineState)
def write(line: LineState, code: int, now_ns: int) -> int:
    _serve(line, now_ns)
    if line.code_count == 0:
        line.code_sum, line.lowest_code, line.highest_code = 0, code, code
    line.code_sum += code
    line.code_count += 1
    line.lowest_code, line.highest_code = min(line.lowest_code, code), max(line.highest_code, code)
    if _may_send(line, DRIVE, line.poll):
        _send(line, DRIVE, line.drive, _take_mean_code(line), now_ns)
    return line.fault


@compiled
def _take_mean_code(line: LineState) -> int:
    """The loop dithers between codes, so every second one alone would give a biased force."""
    wanted = line.code_sum / line.code_count + line.carry
    code = min(max(np.rint(wanted), line.lowest_code), line.highest_code)
    line.carry, line.code_count = wanted - code, 0
    return int(code)


@compiled
def _may_send(line: LineState, kind: int, other: Exchange) -> bool:
    is_turn = line.last_sent != kind or not other.in_use
    has_room = line.last_sent == NOBODY or line.sent_ns != line.served_ns
    is_free = line.awaited == NOBODY and not line.quiet_cycles
    return is_free and not line.fault and is_turn and has_room


@compiled
def _send(line: LineState, kind: int, exchange: Exchange, number: int, now_ns: int) -> None:
    size = compose(exchange.request, number, line.outgoing)
    # Not `now_ns`: after a stall since then, a newer count with that time would be a false speed.
    before_ns = now_ns if line.lockstep else monotonic_ns()
    _put(line, size)
    took_ns = 0 if line.lockstep else monotonic_ns() - before_ns
    line.left_ns, line.has_stalled = before_ns + took_ns // 2, took_ns > line.longest_send_ns
    exchange.sent += 1
    line.last_sent, line.sent_ns, line.waited_cycles = kind, now_ns, 0
    line.awaited = kind if exchange.is_answered else NOBODY
    # The rest of a reply that was cut short must not pass for a whole one.
    line.is_spoilt = line.text_size > 0
    if line.lockstep:
        _receive(line, now_ns)  # The emulator has the request before another line moves its clock.


@compiled
def _put(line: LineState, size: int) -> None:
    # With one short request under way, a full buffer means that the port has stopped.
    written = write_bytes(line.descriptor, field_address(line, "outgoing"), size)
    if written != size:
        _fail(line, written if written < 0 else CLOGGED)


@compiled
def _serve(line: LineState, now_ns: int) -> None:
    """Once a cycle: take in what has come, and give up on a reply that is overdue."""
    if line.fault or (line.cycles and now_ns == line.served_ns):
        return
    line.served_ns = now_ns
    line.cycles += 1
    line.quiet_cycles = max(line.quiet_cycles - 1, 0)
    _receive(line, now_ns)
    if line.awaited != NOBODY:
        exchange = _awaited(line)
        # Only cycles count, not time: a stall of this PC is not the device's fault.
        line.waited_cycles += 1
        if line.waited_cycles >= exchange.most_cycles:
            exchange.timed_out += 1
            line.overdue += 1
            _give_up(line, exchange, SILENT)


@compiled
def _receive(line: LineState, now_ns: int) -> None:
    size = _tick(line, now_ns) if line.lockstep else bytes_waiting(line.descriptor)
    if size > 0 and not line.lockstep:
        size = read_bytes(line.descriptor, field_address(line, "incoming"), BUFFER_BYTES)
    if size < 0:
        _fail(line, size)
    for index in range(size):
        byte = line.incoming[index]
        if byte == line.reply_end:
            if line.text_size:
                _end_reply(line, now_ns)
        elif line.text_size == BUFFER_BYTES:
            line.is_spoilt = True
        elif line.text_size or byte not in (_CR, _LF, _SPACE):
            line.text[line.text_size] = byte
            line.text_size += 1
    if line.text_size:
        line.is_fresh = False  # More follows, so what looked like the end may have been a digit.


@compiled
def _end_reply(line: LineState, now_ns: int) -> None:
    size, is_spoilt = line.text_size, line.is_spoilt
    line.text_size, line.is_spoilt = 0, False
    if line.awaited == NOBODY:
        line.unasked += 1
        line.is_fresh = False
        return
    if line.text[size - 1] in (_CR, _LF):
        size -= 1
    exchange = _awaited(line)
    number = parse(exchange.reply, line.text, size)
    in_range = line.awaited == DRIVE or -line.counter_span // 2 <= number < line.counter_span
    if is_spoilt or number == NO_MATCH or not in_range:
        for index in range(size):
            line.rejected[index] = line.text[index]
        line.rejected_size = size
        exchange.garbled += 1
        _give_up(line, exchange, GARBLED)
        _fall_quiet(line)
    elif line.overdue:  # It may answer an earlier request.
        exchange.untimely += 1
        _fall_quiet(line)
    else:
        _take_reply(line, exchange, number, now_ns)


@compiled
def _take_reply(line: LineState, exchange: Exchange, number: int, now_ns: int) -> None:
    cycles = line.waited_cycles + 1
    if line.awaited == POLL:
        # Of a slow exchange, nobody can tell whether the request or the reply was held up.
        if line.has_stalled or 0 < exchange.usual_cycles < cycles - 1:
            exchange.untimely += 1
        else:
            line.count, line.stamp_ns, line.is_fresh = number, line.left_ns, True
    exchange.answered += 1
    exchange.round_trips_ns += now_ns - line.sent_ns
    exchange.usual_cycles, exchange.failures, line.awaited = cycles, 0, NOBODY


@compiled
def _fall_quiet(line: LineState) -> None:
    """The true reply may be still to come. Asked again now, the device would stay one behind."""
    usual_cycles = max(line.poll.usual_cycles, line.drive.usual_cycles)
    line.quiet_cycles = max(line.overdue, 1) * usual_cycles + 1
    line.overdue, line.awaited = 0, NOBODY


@compiled
def _awaited(line: LineState) -> Exchange:
    return line.poll if line.awaited == POLL else line.drive


@compiled
def _give_up(line: LineState, exchange: Exchange, fault: int) -> None:
    exchange.failures += 1
    if exchange.failures > MOST_FAILURES:
        _fail(line, fault)
    line.awaited = NOBODY


@compiled
def _fail(line: LineState, fault: int) -> None:
    if not line.fault:
        line.fault, line.culprit = fault, line.awaited


@compiled
def _tick(line: LineState, now_ns: int) -> int:
    """Tell an emulator the time, and wait for its bytes. Return how many, or a fault."""
    line.outgoing[0] = TICK
    for index in range(TICK_BYTES - 1):
        line.outgoing[1 + index] = (now_ns >> 8 * index) & 0xFF
    _put(line, TICK_BYTES)
    status = line.fault or _read_exactly(line, 2)
    if status < 0:
        return status
    if line.incoming[0] != TICK or line.incoming[1] > BUFFER_BYTES:
        return SILENT
    return _read_exactly(line, line.incoming[1])


@compiled
def _read_exactly(line: LineState, size: int) -> int:
    give_up_ns, taken = monotonic_ns() + TICK_PATIENCE_NS, 0
    while taken < size:
        left_ns = give_up_ns - monotonic_ns()
        if left_ns <= 0:
            return SILENT
        wait_readable(line.descriptor, left_ns)
        count = read_bytes(line.descriptor, field_address(line, "incoming") + taken, size - taken)
        if count < 0:
            return count
        taken += count
    return taken
