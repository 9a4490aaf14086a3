"""What the loop calls for Comedi: one ioctl each. A failure is minus comedilib's error number."""

from hal.daq.records import Channel
from hal.daq.stalls import read_stalled
from hal.driver import FRESH, NO_SAMPLE, Reading
from hal.native.calls import call_c, reader, writer
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled
from hal.native.memory import field_address

_GROUND = 0


@reader(Channel)
def read(counter: Channel, reading: Reading, now_ns: int) -> int:
    began_ns = monotonic_ns()
    status = _transfer(counter, field_address(counter, "sample"))
    if status < 0:  # The sample has been cleared, and would pass for a count of 0.
        return status
    reading.count = counter.sample
    return NO_SAMPLE if read_stalled(counter.stalls, began_ns) else FRESH


@writer(Channel)
def write(output: Channel, code: int, now_ns: int) -> int:
    return _transfer(output, code)


@compiled
def _transfer(to: Channel, data: int) -> int:
    if call_c(to.transfer, to.handle, to.subdevice, to.channel, to.range, _GROUND, data) >= 0:
        return 0
    return -max(int(call_c(to.last_error)), 1)
