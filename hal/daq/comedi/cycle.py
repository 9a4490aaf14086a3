"""What the loop calls for Comedi: one ioctl each. A failure is minus comedilib's error number."""

from hal.daq.inputs_cycle import fill_in
from hal.daq.records import Channel, ComediSource
from hal.daq.stalls import read_stalled
from hal.driver import NO_SAMPLE, Reading
from hal.native.calls import call_c, reader, writer
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled
from hal.native.memory import field_address

_WRITE_NO_LINE = _FIRST_LINE = 0


@reader(ComediSource)
def read(source: ComediSource, reading: Reading, now_ns: int) -> int:
    inputs, lines, began_ns = source.inputs, source.lines, monotonic_ns()
    inputs.at_switches = False
    status = _transfer(source.position, field_address(inputs, "sample"))
    if status < 0:  # The sample has been cleared, and would pass for a count of 0.
        return status
    if read_stalled(source.stalls, began_ns):
        return NO_SAMPLE
    if inputs.is_analog:
        code, terms = inputs.sample - source.origin, source.coefficients
        inputs.volts = terms[0] + code * (terms[1] + code * (terms[2] + code * terms[3]))
    if lines.transfer:
        inputs.at_switches, levels = True, field_address(inputs, "levels")
        arguments = lines.handle, lines.subdevice, _WRITE_NO_LINE, levels, _FIRST_LINE
        if call_c(lines.transfer, *arguments) < 0:
            return _error(lines)
    return fill_in(inputs, reading, now_ns)


@writer(Channel)
def write(output: Channel, code: int, now_ns: int) -> int:
    return _transfer(output, code)


@compiled
def _transfer(to: Channel, data: int) -> int:
    status = call_c(to.transfer, to.handle, to.subdevice, to.channel, to.range, to.reference, data)
    return 0 if status >= 0 else _error(to)


@compiled
def _error(channel: Channel) -> int:
    return -max(int(call_c(channel.last_error)), 1)
