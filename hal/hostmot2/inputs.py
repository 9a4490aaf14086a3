"""How a channel's counter, its index and the switches are set up, and where they are read."""

from hal.common.inputs import SWITCHES
from hal.driver import INDEX
from hal.errors import DeviceError
from hal.hostmot2 import registers as r
from hal.hostmot2.options import CardSwitch, Hostmot2EncoderOptions
from hal.hostmot2.registers import Bus, Writes
from hal.hostmot2.table import Table
from hal.units import format_quantity

# LinuxCNC's defaults, so those that the cards are known to work at.
_SAMPLE_HZ, _MUXED_SAMPLE_HZ, _SCAN_HZ = 25e6, 8e6, 20e3
_MOST_MUXED_SAMPLE_HZ = 16e6  # beyond which the flat cable blurs the two channels
_FILTER_SAMPLES = {"short": 3, "long": 15}
_UNDIVIDED = 0xFFF
_CLOCK_HZ = 1e6  # It wraps in 65 ms, far longer than a datagram is late.
_INPUTS_INVERTED = 1 << 5  # as the opto-couplers need, for 1 to mean a voltage
_CLOCKS_PER_INPUT = 4


class Inputs:
    """`switches` has, for each that is fitted, its register's address and its bit."""

    def __init__(self, table: Table, options: Hostmot2EncoderOptions, bus: Bus) -> None:
        self._table, self._options = table, options
        self.is_muxed = r.MUXED_ENCODER in table.modules
        tag = r.MUXED_ENCODER if self.is_muxed else r.ENCODER
        self._counter = counter = table.module(tag)
        self._check_channel(tag)
        self.count_address = counter.address(r.COUNT, options.channel)
        self.control_address = counter.address(r.CONTROL, options.channel)
        self.clock_address = counter.address(r.CLOCK)
        self._clock_divisor = max(round(counter.clock_hz / _CLOCK_HZ), 2)
        self.ns_per_tick = 1e9 * self._clock_divisor / counter.clock_hz
        self._sample_divisor = self._find_sample_divisor()
        # A and B each stand for two counts, and that must outlast the filter. Multiplexed, a level
        # is seen for an even number of samples. No count takes less than two clocks.
        samples = _FILTER_SAMPLES[options.filter] + self.is_muxed
        self.most_counts_hz = counter.clock_hz / max(samples * self._sample_divisor / 2, 2)

        self.pins = table.pins_of(r.MUX_SELECT) if self.is_muxed else []
        self._scan: Writes = []
        fitted = options.switches.fitted if options.switches else {}
        self.switches = {name: self._locate(name, switch, bus) for name, switch in fitted.items()}
        self.fitted = sum(map(SWITCHES.__getitem__, fitted)) | INDEX * bool(options.index_level)

    def set_up(self) -> Writes:
        """The count is left as it is: a write would clear it."""
        divisor = self._sample_divisor
        # Another program may have left the count to be latched by a timer, and so out of date.
        timed = [(self._counter.address(r.LATCHING_TIMER), 0)]
        return [
            *(timed if r.PHASE_LOCK in self._table.modules else ()),
            (self._counter.address(r.SAMPLE_DIVISOR), divisor - 2 if divisor > 1 else _UNDIVIDED),
            (self._counter.address(r.CLOCK_DIVISOR), self._clock_divisor - 2),
            (self.control_address, self._control),
            *self._scan,
        ]

    def arm(self, *, index_found: bool) -> Writes:
        """Clear the quadrature error, and latch the count at the next index."""
        seeks = self._options.index_level and not index_found
        control = self._control | (r.LATCH_AT_INDEX | r.LATCH_ONCE if seeks else 0)
        # LinuxCNC writes a 1 and then a 0, which clears it whichever of the two a firmware takes.
        return [
            (self.control_address, self._control | r.QUADRATURE_ERROR),
            (self.control_address, control),
        ]

    @property
    def _control(self) -> int:
        options = self._options
        polarity = r.INDEX_HIGH * (options.index_level == "high")
        return polarity | r.LONG_FILTER * (options.filter == "long")

    def _check_channel(self, tag: int) -> None:
        table, channel, sharing = self._table, self._options.channel, 1 + self.is_muxed

        def channels_with(function: int) -> list[int]:
            units = {pin.unit for pin in table.pins_of(tag, function)}
            return [one for one in range(self._counter.instances) if one // sharing in units]

        if channel not in (channels := channels_with(r.A_PIN)):
            raise DeviceError(
                f"encoder.channel = {channel}, but {table} has no such counter",
                f"use one of: {', '.join(map(str, channels))}",
            )
        if self._options.index_level and channel not in channels_with(r.INDEX_PIN):
            raise DeviceError(
                f"encoder.index_level is set, but counter {channel} of {table} has no index pin",
                "remove it, and home to a switch or an end stop",
            )

    def _find_sample_divisor(self) -> int:
        wanted_hz = self._options.sample_rate or (_MUXED_SAMPLE_HZ if self.is_muxed else _SAMPLE_HZ)
        if self.is_muxed and wanted_hz > _MOST_MUXED_SAMPLE_HZ:
            raise DeviceError(
                f"encoder.sample_rate = {format_quantity(wanted_hz, 'Hz')} is too high for the "
                f"multiplexed counters of {self._table}",
                f"use {format_quantity(_MOST_MUXED_SAMPLE_HZ, 'Hz')} or less",
            )
        return max(int(self._counter.clock_hz / wanted_hz), 1)

    def _locate(self, name: str, switch: CardSwitch, bus: Bus) -> tuple[int, int]:
        table, key = self._table, f"encoder.switches.{name}"
        if switch.pin is not None:
            free = [pin.number for pin in table.pins if not pin.tag]
            if switch.pin not in free:
                raise DeviceError(
                    f"{key}.pin = {switch.pin} is not a free pin of {table}",
                    f"use one of: {', '.join(map(str, free))}" if free else "use `input`",
                )
            port, bit = divmod(switch.pin, table.port_width)
            return table.module(r.PORT).address(r.LEVELS, port), bit
        assert switch.input is not None
        if r.INPUT_MUX not in table.modules:
            raise DeviceError(
                f"{key}.input = {switch.input}, but {table} has no isolated inputs", "use `pin`"
            )
        mux = table.module(r.INPUT_MUX)
        width = bus.exchange(reads=[mux.address(r.SCAN)])[0] % 32 + 1
        if switch.input >= width:
            raise DeviceError(
                f"{key}.input = {switch.input}, but {table} has {width} inputs",
                f"use 0 to {width - 1}",
            )
        if not self._scan:
            divisor = int(mux.clock_hz / (_CLOCKS_PER_INPUT * width * _SCAN_HZ)) - 1
            self._scan = [(mux.address(r.SCAN), _INPUTS_INVERTED | min(divisor, 1023) << 6)]
            self.pins += [pin for pin in table.pins_of(r.INPUT_MUX) if pin.function & r.OUTPUT_PIN]
        return mux.address(r.RAW_INPUTS), switch.input
