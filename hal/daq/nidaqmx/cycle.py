"""What the loop calls for NI-DAQmx. A failure is the library's own status."""

from hal.daq.inputs_cycle import fill_in
from hal.daq.nidaqmx.tasks import BY_CHANNEL, LATE_ERRORS, LATE_WARNINGS, RESET_TIMER
from hal.daq.records import DaqmxCycle
from hal.daq.stalls import read_stalled
from hal.driver import NO_SAMPLE, Reading
from hal.native.calls import call_c, pacer, reader, writer
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled
from hal.native.memory import field_address

_LATE = (*LATE_WARNINGS, *LATE_ERRORS)
_LEVELS_BYTES = 4


@pacer(DaqmxCycle)
def wait(cycle: DaqmxCycle, deadline_ns: int) -> int:
    status: int = call_c(cycle.wait, cycle.output, cycle.timeout_s, field_address(cycle, "is_late"))
    if status < 0 and status not in _LATE:
        return status
    late = status in _LATE or cycle.is_late != 0 or cycle.overran
    before_ns, cycle.woke_ns = cycle.woke_ns, monotonic_ns()
    cycle.overran, cycle.is_late = False, 0
    if before_ns == 0:
        return deadline_ns
    elapsed_ns = cycle.woke_ns - before_ns if cycle.real_time else cycle.period_ns
    missed = ticks_missed(elapsed_ns, cycle.period_ns, late)
    cycle.late_samples += missed > 0
    return deadline_ns + missed * cycle.period_ns


@compiled
def ticks_missed(elapsed_ns: int, period_ns: int, late: bool) -> int:
    """The card says only that it was late. How late comes from the PC's time between two ticks."""
    if late:
        return max((elapsed_ns + period_ns // 2) // period_ns - 1, 1)
    # Jitter of less than a period is no miss, but a stall inside the wait may go unreported.
    return max(elapsed_ns // period_ns - 1, 0)


@reader(DaqmxCycle)
def read(cycle: DaqmxCycle, reading: Reading, now_ns: int) -> int:
    inputs, began_ns = cycle.inputs, monotonic_ns()
    result = field_address(inputs, "volts") if inputs.is_analog else field_address(inputs, "sample")
    inputs.at_switches = False
    status: int = call_c(cycle.read, cycle.sensor, cycle.timeout_s, result, 0)
    if status in _LATE:  # The count may be that of a later tick.
        cycle.overran = True
        return NO_SAMPLE
    if status < 0:
        return status
    if read_stalled(cycle.stalls, began_ns):
        return NO_SAMPLE
    status = _read_lines(cycle) if cycle.lines else 0
    return status if status < 0 else fill_in(inputs, reading, now_ns)


@compiled
def _read_lines(cycle: DaqmxCycle) -> int:
    """A byte for each line."""
    cycle.inputs.at_switches = True
    levels, unused = field_address(cycle.inputs, "levels"), field_address(cycle, "unused")
    into = levels, _LEVELS_BYTES, unused, unused + 4
    return int(call_c(cycle.read_lines, cycle.lines, 1, cycle.timeout_s, BY_CHANNEL, *into, 0))


@writer(DaqmxCycle)
def write(cycle: DaqmxCycle, code: int, now_ns: int) -> int:
    output_v = code * cycle.volts_per_code
    status: int = call_c(cycle.write, cycle.output, 0, cycle.timeout_s, output_v, 0)
    if status in _LATE:
        cycle.overran = True
    elif status < 0:
        return status
    if not cycle.watchdog or now_ns < cycle.feed_due_ns:
        return 0
    cycle.feed_due_ns = now_ns + cycle.feed_every_ns
    began_ns = monotonic_ns()
    status = call_c(cycle.feed, cycle.watchdog, RESET_TIMER)
    cycle.longest_feed_ns = max(cycle.longest_feed_ns, monotonic_ns() - began_ns)
    if status < 0 and not cycle.is_enabled:  # The line is off anyway, and `start` arms it anew.
        cycle.watchdog = status = 0
    return min(status, 0)
