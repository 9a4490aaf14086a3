"""A cycle on the binary link: take the newest STATUS, send one COMMAND, wait for neither."""

from hal.common.remote import (
    ENCODER_FAILED,
    ENCODER_FAULT,
    GREETED,
    LOCKSTEP_PATIENCE_NS,
    RESTARTED,
    STUCK,
    TOO_LATE,
)
from hal.common.remote_cycle import coil_status, note_age
from hal.driver import FRESH, INDEX, NO_SAMPLE, Reading
from hal.native.calls import reader, writer
from hal.native.clock import monotonic_ns
from hal.native.descriptors import bytes_waiting, read_bytes, wait_readable, write_bytes
from hal.native.jit import compiled
from hal.native.memory import field_address
from hal.serial.framing import get_field, pack_frame, put_field, take_byte
from hal.serial.protocol import (
    COMMAND,
    INDEX_AT,
    STATUS,
    STATUS_INPUTS_SHIFT,
    TICK,
    TOCK,
    message_bytes,
)
from hal.serial.records import INPUT_BYTES, SEQUENCES, Bytes, LineState

_COMMAND_BYTES, _STATUS_BYTES, _TICK_BYTES = map(message_bytes, (COMMAND, STATUS, TICK))
_INDEX_BYTES = message_bytes(INDEX_AT)
_U32 = 0xFFFFFFFF
_STALL_PERIODS = 2.5
_MOST_READS = 16  # A device that babbles must not hold the loop.


@reader(LineState)
def read(line: LineState, reading: Reading, now_ns: int) -> int:
    status = _receive(line, now_ns)
    if status >= 0 and not line.writes:
        status = _command(line, 0, now_ns) or status
    if status == FRESH:
        reading.count = line.count
        reading.stamp_ns = int(line.ticks * line.ns_per_tick)
        reading.marks, reading.index_count = line.inputs & line.fitted, line.index_count
    return status


@writer(LineState)
def write(line: LineState, code: int, now_ns: int) -> int:
    status = 0 if line.reads else min(_receive(line, now_ns), 0)
    return coil_status(line.faults) or status or _command(line, code, now_ns)


@compiled
def _receive(line: LineState, now_ns: int) -> int:
    before = line.answered
    status = _tick(line, now_ns) if line.lockstep else 0
    give_up_ns = monotonic_ns() + LOCKSTEP_PATIENCE_NS if line.lockstep else 0
    reads = 0
    while status >= 0:
        if not line.lockstep:
            status = bytes_waiting(line.descriptor)
        elif monotonic_ns() > give_up_ns:
            return STUCK
        else:
            status = wait_readable(line.descriptor, give_up_ns - monotonic_ns())
        if status > 0:
            status = _take_input(line)
        reads += 1
        # A terminal holds one byte less than our buffer: when it was full, more may be behind.
        if line.tocked if line.lockstep else (status < INPUT_BYTES - 1 or reads == _MOST_READS):
            break
    if status < 0:
        return status
    if line.faults & GREETED:
        return RESTARTED
    if line.faults & ENCODER_FAULT:
        return ENCODER_FAILED
    # Counted in cycles, not in time: a stall of this PC is not the device's fault.
    if line.sequence - line.answered > line.most_unanswered:
        return TOO_LATE
    if line.answered == before or _is_outdated(line, now_ns):
        return NO_SAMPLE
    note_age(line.ages, now_ns - line.sent_ns[line.answered % SEQUENCES])
    line.used += 1
    return FRESH


@compiled
def _is_outdated(line: LineState, now_ns: int) -> bool:
    """The device samples only when asked, so after a stall the newest count is from before it.

    Taken for the present, it would make a moving slider seem to have fallen behind. Never twice
    in a row: a loop that is always late must not go blind.
    """
    held_up_ns = now_ns - line.sent_ns[line.sequence % SEQUENCES]
    line.outdated = held_up_ns > _STALL_PERIODS * line.period_ns and not line.outdated
    return line.outdated


@compiled
def _take_input(line: LineState) -> int:
    count = read_bytes(line.descriptor, field_address(line, "input"), INPUT_BYTES)
    for index in range(count):
        size = take_byte(line.parser, line.input[index])
        if size == _STATUS_BYTES and line.parser.message[0] == STATUS:
            _take_status(line, line.parser.message)
        elif size == _INDEX_BYTES and line.parser.message[0] == INDEX_AT:
            line.inputs |= INDEX
            line.index_count = get_field(line.parser.message, 1, 4)
        elif size == 1 and line.parser.message[0] == TOCK:
            line.tocked = True
    return count


@compiled
def _take_status(line: LineState, message: Bytes) -> None:
    answered = line.sequence - (line.sequence - get_field(message, 1, 2)) % SEQUENCES
    if answered <= line.answered:  # a repeat, or from before this stretch
        return
    line.unanswered += answered - line.answered - 1
    line.answered = answered
    line.received += 1
    flags = get_field(message, 3, 1)
    line.faults |= flags ^ GREETED
    line.inputs = line.inputs & INDEX | flags >> STATUS_INPUTS_SHIFT
    line.count = get_field(message, 4, 4)
    stamp = get_field(message, 8, 4)
    line.ticks += (stamp - line.stamp) & _U32
    line.stamp = stamp


@compiled
def _command(line: LineState, code: int, now_ns: int) -> int:
    sender = line.sender
    line.sequence += 1
    line.sent_ns[line.sequence % SEQUENCES] = now_ns
    status = _send_rest(line)
    if sender.sent < sender.length:  # The port is full, and a frame must not be cut short.
        line.unsent += 1
        return status
    sender.message[0] = COMMAND
    put_field(sender.message, 1, 2, line.sequence)
    put_field(sender.message, 3, 1, line.command_flags)
    put_field(sender.message, 4, 4, code)
    pack_frame(sender, _COMMAND_BYTES)
    return _send_rest(line)


@compiled
def _tick(line: LineState, now_ns: int) -> int:
    """In lockstep the port is empty at each cycle, so it takes a frame whole."""
    interval_ns = now_ns - line.ticked_ns if line.ticked_ns >= 0 else line.period_ns
    line.ticked_ns, line.tocked = now_ns, False
    line.sender.message[0] = TICK
    put_field(line.sender.message, 1, 4, min(interval_ns, _U32))
    pack_frame(line.sender, _TICK_BYTES)
    return _send_rest(line)


@compiled
def _send_rest(line: LineState) -> int:
    sender = line.sender
    if sender.sent == sender.length:
        return 0
    address = field_address(sender, "encoded") + sender.sent
    count = write_bytes(line.descriptor, address, sender.length - sender.sent)
    sender.sent += max(count, 0)
    return min(count, 0)
