"""A cycle over shared memory. Unless it is in lockstep, it makes no system call."""

from hal.common.remote import (
    ENCODER_FAILED,
    ENCODER_FAULT,
    LOCKSTEP_PATIENCE_NS,
    STUCK,
    TOO_LATE,
)
from hal.common.remote_cycle import coil_status, note_age, pause_if_long
from hal.driver import FRESH, NO_SAMPLE, Reading
from hal.native.calls import reader, writer
from hal.native.clock import monotonic_ns
from hal.native.descriptors import HUNG_UP
from hal.native.jit import compiled
from hal.native.memory import fence, load_acquire, record_at, store_release
from hal.shm.segment import COMMAND_SLOTS, GONE, SAMPLE_SLOTS, Attachment, Segment


@reader(Attachment)
def read(host: Attachment, reading: Reading, now_ns: int) -> int:
    segment = record_at(host.segment, Segment)
    status = _keep_up(host, segment, now_ns)
    published = load_acquire(segment, "published")
    if status < 0 or published == host.seen:
        return status or NO_SAMPLE
    sample = segment.samples[published % SAMPLE_SLOTS]
    count, stamp_ns, lag_ns = sample.count, sample.stamp_ns, sample.lag_ns
    inputs, index_count = sample.inputs, sample.index_count
    fence()
    if load_acquire(segment, "published") - published >= SAMPLE_SLOTS - 1:
        return NO_SAMPLE  # We were held up for so long that the slot has been used again.
    host.seen = published
    reading.count, reading.stamp_ns = count, stamp_ns
    reading.marks, reading.index_count = inputs, index_count
    note_age(host.ages, lag_ns + (0 if host.lockstep else max(now_ns - stamp_ns, 0)))
    return FRESH


@writer(Attachment)
def write(host: Attachment, code: int, now_ns: int) -> int:
    segment = record_at(host.segment, Segment)
    if not host.reads:
        status = _keep_up(host, segment, now_ns)
        if status < 0:
            return status
        newest = segment.samples[load_acquire(segment, "published") % SAMPLE_SLOTS]
        note_age(host.ages, newest.lag_ns)
    fault = coil_status(load_acquire(segment, "status"))
    if fault < 0:
        return fault
    if segment.sent - load_acquire(segment, "taken") >= COMMAND_SLOTS:
        return TOO_LATE
    command = segment.commands[segment.sent % COMMAND_SLOTS]
    command.time_ns = segment.host_ns if host.lockstep else now_ns
    command.code, command.bits = code, host.command_flags
    store_release(segment, "sent", segment.sent + 1)
    return 0


@compiled
def _keep_up(host: Attachment, segment: Segment, now_ns: int) -> int:
    if host.lockstep:
        interval_ns = now_ns - host.ticked_ns if host.ticked_ns >= 0 else host.period_ns
        host.ticked_ns = now_ns
        store_release(segment, "host_ns", segment.host_ns + interval_ns)
        began_ns = monotonic_ns()
        while load_acquire(segment, "plant_ns") < segment.host_ns:
            if load_acquire(segment, "status") & GONE:
                break
            if monotonic_ns() - began_ns > LOCKSTEP_PATIENCE_NS:
                return STUCK
            pause_if_long(began_ns)
    flags, plant_ns = load_acquire(segment, "status"), load_acquire(segment, "plant_ns")
    if flags & GONE:
        return HUNG_UP
    if flags & ENCODER_FAULT:
        return ENCODER_FAILED
    # Counted in cycles, not in time: a stall of this PC is not the plant's fault.
    host.quiet_cycles = host.quiet_cycles + 1 if plant_ns == host.plant_ns else 0
    host.plant_ns = plant_ns
    return TOO_LATE if host.quiet_cycles > host.most_unanswered else 0
