"""How a channel's PWM becomes ±10 V, which depends on the analog stage behind the FPGA."""

from dataclasses import dataclass

from hal.driver import Dac
from hal.errors import DeviceError
from hal.hostmot2 import registers as r
from hal.hostmot2.options import Hostmot2CoilOptions
from hal.hostmot2.registers import Writes
from hal.hostmot2.table import OTHER_FIRMWARE, Table

_RANGE_V = 10.0
_RATE_SPAN = 1 << 16  # A rate register is the share of the clock, in these parts.
_FEWEST_BITS, _MOST_BITS, _DITHER_BITS = 9, 12, 4
_DITHERED_HZ = 75e3  # for which the 7I97T's filter is made
_PDM_HZ = 6e6  # the 7I33's best balance of ripple and linearity
_BUILT_IN_CHANNELS = 6  # of a 7I97; any others are on its expansion port


@dataclass(frozen=True)
class _Modulation:
    mode: int
    rate: tuple[int, int]  # the register's number, and its value
    full_scale: int  # in codes
    zero: int = 0  # the duty at 0 V, in codes; 0 if a bit gives the sign
    fraction_bits: int = 0
    delay_s: float = 0.0


class Output:
    """One analog output, with those that its enable pin switches on too."""

    def __init__(self, table: Table, options: Hostmot2CoilOptions) -> None:
        self._pwm = pwm = table.module(r.PWM)
        channel, units = (
            options.channel,
            sorted(pin.unit for pin in table.pins_of(r.PWM, r.PWM_PIN)),
        )
        if channel not in units:
            raise DeviceError(
                f"coil.channel = {channel}, but {table} has no such output",
                f"use one of: {', '.join(map(str, units))}" if units else OTHER_FIRMWARE,
            )
        owners = [pin.unit for pin in table.pins_of(r.PWM, r.ENABLE_PIN)]

        def owner_of(unit: int) -> int | None:
            return max((owner for owner in owners if owner <= unit), default=None)

        if (owner := owner_of(channel)) is None:
            raise DeviceError(f"coil.channel = {channel} of {table} has no enable", OTHER_FIRMWARE)
        # A pin that is not driven floats to full duty, so these must all be held at 0 V.
        self._units = [unit for unit in units if owner_of(unit) == owner]
        self.pins = [pin for pin in table.pins_of(r.PWM) if pin.unit in {owner, *self._units}]
        self._modulation = modulation = _modulation(table, options)
        self.switch_on = (pwm.address(r.ENABLES), 1 << owner | 1 << channel)
        self.switch_off = (pwm.address(r.ENABLES), 0)
        self.address = pwm.address(r.DUTY, channel)
        self.zero, self.shift = modulation.zero, r.DUTY_SHIFT - modulation.fraction_bits
        self.to_zero = (self.address, self.zero << self.shift)
        self.delay_s = modulation.delay_s
        # Dither adds up to one whole step, which must not carry out of the register.
        most = (
            modulation.full_scale - (1 << modulation.fraction_bits) - bool(modulation.fraction_bits)
        )
        self.dac = Dac(_RANGE_V / modulation.full_scale, -most, most)

    def set_up(self) -> Writes:
        pwm, modulation = self._pwm, self._modulation
        register, rate = modulation.rate
        return [
            self.switch_off,
            *((pwm.address(r.MODE, unit), modulation.mode) for unit in self._units),
            *((pwm.address(r.DUTY, unit), self.to_zero[1]) for unit in self._units),
            (pwm.address(register), rate),
        ]


def _modulation(table: Table, options: Hostmot2CoilOptions) -> _Modulation:
    """The wrong one would put out half of full scale for 0 V, so nothing is guessed."""
    pwm, channel, card = table.module(r.PWM), options.channel, options.daughter_card
    built_in = table.name in ("7I97", "7I97T") and channel < _BUILT_IN_CHANNELS
    if built_in and card:
        raise DeviceError(
            f"coil.daughter_card = {card}, but output {channel} of {table} is its own", "remove it"
        )
    if not (built_in or card):
        raise DeviceError(
            f"{table} cannot tell which card makes the voltage of coil.channel = {channel}",
            "state coil.daughter_card: 7i48 or 7i33",
        )
    if card and channel not in (pin.unit for pin in table.pins_of(r.PWM, r.SECOND_PWM_PIN)):
        raise DeviceError(
            f"coil.daughter_card = {card} needs two pins, and output {channel} of {table} has one",
            OTHER_FIRMWARE,
        )
    # The 7I48 has one enable for all of its outputs, and the 7I33 one for each.
    units = {pin.unit for pin in table.pins_of(r.PWM, r.ENABLE_PIN)}
    if card and (card == "7i33") != (channel in units and channel ^ 1 in units):
        raise DeviceError(
            f"coil.daughter_card = {card}, but the firmware of {table} is for another card",
            f"correct that key, or {OTHER_FIRMWARE}",
        )
    widest = _MOST_BITS - _FEWEST_BITS
    if card == "7i33":
        rate = int(_PDM_HZ * _RATE_SPAN / pwm.clock_hz)
        return _Modulation(widest | r.PDM, (r.PDM_RATE, rate), 1 << _MOST_BITS)

    bits, rate, fraction_bits, mode = _MOST_BITS, _RATE_SPAN - 1, 0, r.DOUBLE_BUFFERED
    if built_in and pwm.version >= 1:
        bits = min(int(pwm.clock_hz / _DITHERED_HZ).bit_length() - 1, _MOST_BITS)
        rate = int(_DITHERED_HZ * (_RATE_SPAN << bits) / pwm.clock_hz)
        fraction_bits, mode = _DITHER_BITS, mode | r.DITHER
    mode |= bits - _FEWEST_BITS
    # A new value waits for the end of the PWM's period: on average for half of one.
    delay_s = 0.5 * (_RATE_SPAN << bits) / rate / pwm.clock_hz
    if card:
        return _Modulation(mode | r.UP_DOWN, (r.PWM_RATE, rate), 1 << bits, delay_s=delay_s)
    half = 1 << (bits - 1 + fraction_bits)
    return _Modulation(mode, (r.PWM_RATE, rate), half, half, fraction_bits, delay_s)
