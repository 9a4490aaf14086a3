"""The state of an ASCII line, shared by its Python owner and the compiled loop."""

from typing import Annotated, TypeAlias

from hal.ascii.format import LONGEST_TEXT, Template
from hal.records import Struct
from hal.serial.records import Bytes

BUFFER_BYTES = 128
NOBODY, POLL, DRIVE = range(3)  # whose reply is awaited
MOST_FAILURES = 3  # in a row, for either exchange

# Faults beside minus an errno.
SILENT, GARBLED, CLOGGED = -1001, -1002, -1003

# In lockstep, TICK and the time (8 bytes, little-endian) ask an emulator for what the wire has
# brought by then. It answers with TICK, one byte of length, and those bytes.
TICK = 0x16
TICK_BYTES = 9
AT_ONCE_NS = -1  # in place of the time: finish what is under way, with the clock stopped
TICK_PATIENCE_NS = 20_000_000_000

_Text: TypeAlias = Annotated[Bytes, ("u1", (LONGEST_TEXT + 2,))]
_Buffer: TypeAlias = Annotated[Bytes, ("u1", (BUFFER_BYTES,))]


class TemplateRecord(Struct):
    """A `Template`, for compiled code."""

    head: _Text
    head_size: int
    tail: _Text
    tail_size: int
    base: int
    width: int
    decimals: int
    upper_case: bool
    open_ended: bool


class Exchange(Struct):
    request: TemplateRecord
    reply: TemplateRecord
    in_use: bool
    is_answered: bool
    most_cycles: int  # to wait for a reply
    usual_cycles: int  # that the last reply took
    failures: int  # in a row
    sent: int
    answered: int
    garbled: int
    timed_out: int
    untimely: int  # sound replies that were dropped, because it is unsure when they were made
    round_trips_ns: int  # summed over the answered


class LineState(Struct):
    descriptor: int
    lockstep: bool
    reply_end: int
    poll: Exchange
    drive: Exchange
    fault: int
    culprit: int
    awaited: int
    last_sent: int
    sent_ns: int
    served_ns: int
    cycles: int
    waited_cycles: int
    overdue: int  # replies that were given up, and may yet come
    quiet_cycles: int  # to send nothing, so that such replies come while none is awaited
    longest_send_ns: int
    left_ns: int  # when the request left
    has_stalled: bool  # while it did
    unasked: int  # lines that came while none was awaited
    # The newest count.
    counter_span: int
    is_fresh: bool
    count: int
    stamp_ns: int
    # The codes that the loop has written since one was last sent.
    code_sum: int
    code_count: int
    lowest_code: int
    highest_code: int
    carry: float
    text: _Buffer  # the reply so far
    text_size: int
    is_spoilt: bool
    rejected: _Buffer  # the last reply that did not fit
    rejected_size: int
    incoming: _Buffer
    outgoing: _Buffer


def set_template(record: TemplateRecord, template: Template, end: str = "") -> None:
    head, tail = list(template.head.encode()), list((template.tail + end).encode())
    record.head[: len(head)], record.head_size = head, len(head)
    record.tail[: len(tail)], record.tail_size = tail, len(tail)
    record.base, record.width, record.decimals = template.base, template.width, template.decimals
    record.upper_case, record.open_ended = template.upper_case, template.open_ended
