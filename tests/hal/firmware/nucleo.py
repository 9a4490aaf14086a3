"""The cross-compiled image on an emulated Cortex-M4, among a model of the chip's peripherals.

The model follows ST's documents as the port does, so it finds slips, and not a shared misreading.
"""

import struct
from collections import defaultdict

import pytest

FLASH, RAM, PERIPHERALS = 0x0800_0000, 0x2000_0000, 0x4000_0000
TIM2, TIM5, IWDG, USART2, DAC, USART1 = 0x0000, 0x0C00, 0x3000, 0x4400, 0x7400, 0x11000
GPIOA, GPIOB, RCC, FLASH_CONTROL = 0x20000, 0x20400, 0x23800, 0x23C00
DMA1, DMA2 = 0x26000, 0x26400
# A peripheral is dead until this bit is set in this register of the RCC.
CLOCK_GATES = {
    GPIOA: (0x30, 0),
    GPIOB: (0x30, 1),
    DMA1: (0x30, 21),
    DMA2: (0x30, 22),
    TIM2: (0x40, 0),
    TIM5: (0x40, 3),
    USART2: (0x40, 17),
    DAC: (0x40, 29),
    USART1: (0x44, 4),
}
# For each link: its USART, its port and the pin that sends, its DMA and the stream that sends.
# The next pin receives, through stream 5.
LINKS = {"stlink": (USART2, GPIOA, 2, DMA1, 6), "ft232h": (USART1, GPIOB, 6, DMA2, 7)}
TRANSFER_COMPLETE = {6: 1 << 21, 7: 1 << 27}
OUTPUT, ALTERNATE, ANALOG = 1, 2, 3


class Nucleo:
    volts_per_code = 3.3 / 4096

    def __init__(self, image, *, external_clock=True, link="stlink", faults=0, counted=False):
        """`faults` are the fault pins that are low. With `counted`, it counts `instructions`."""
        unicorn = pytest.importorskip("unicorn", reason="needs the Python package unicorn")
        self._names = unicorn.arm_const
        self._cpu = cpu = unicorn.Uc(
            unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS
        )
        cpu.ctl_set_cpu_model(self._names.UC_CPU_ARM_CORTEX_M4)
        cpu.mem_map(FLASH, 512 << 10, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        cpu.mem_map(RAM, 128 << 10, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        cpu.mmio_map(PERIPHERALS, 0x30000, self._load, None, self._store, None)
        cpu.mem_write(FLASH, image)
        cpu.mem_write(RAM, b"\xa5" * (128 << 10))
        self.vectors = struct.unpack_from("<113I", image)
        self._external_clock = external_clock
        self._registers = defaultdict(int)
        self._usart, self._port, self._pin, self._dma, stream = LINKS[link]
        self._receiver, self._transmitter = (self._dma + 0x10 + n * 0x18 for n in (5, stream))
        self._complete = TRANSFER_COMPLETE[stream]
        self.count = self.clock = self.feeds = self.instructions = 0
        self.faults, self.transmitter_free = faults, True
        self.grounded = set()  # the pins of port B that a switch pulls low
        self.turn_ends = []  # `instructions` at the end of each turn of the main loop
        if counted:
            cpu.hook_add(unicorn.UC_HOOK_CODE, self._count)
        self._sent, self._received = bytearray(), 0
        self.jump(self.vectors[1], stack=self.vectors[0])
        self.exchange()

    def jump(self, address, stack):
        self._cpu.reg_write(self._names.UC_ARM_REG_SP, stack)
        self._cpu.reg_write(self._names.UC_ARM_REG_PC, address)

    def run(self, instructions):
        here = self._cpu.reg_read(self._names.UC_ARM_REG_PC)
        self._cpu.emu_start(here | 1, 0, count=instructions)

    def exchange(self, received=b"", burst_bytes=64):
        """Run until all is taken in and answered, counting the main loop's turns by its feeds."""
        for start in range(0, len(received) or 1, burst_bytes):
            for byte in received[start : start + burst_bytes]:
                self._receive(byte)
            turns = 2
            while turns:
                until, sent = self.feeds + turns, len(self._sent)
                for _ in range(5000):
                    self.run(400)
                    if self.feeds >= until:
                        break
                assert self.feeds >= until, "the main loop is stuck"
                self._transmit()
                turns = 2 if len(self._sent) > sent else 0
        answer, self._sent = bytes(self._sent), bytearray()
        return answer

    def index_edge(self, count, *, rising):
        """PB10 changes at this count: a channel that listens to it for that edge latches."""
        if not self._serves(10, 1, GPIOB):
            return
        for channel, selecting_input_3 in ((3, 1), (4, 2)):
            listens = self._bits(TIM2 + 0x1C, 8 * (channel - 3), 2) == selecting_input_3
            if listens and self._bits(TIM2 + 0x20, 4 * (channel - 1), 4) == (1 if rising else 3):
                self._registers[TIM2 + 0x30 + 4 * channel] = count % 2**32
                self._registers[TIM2 + 0x10] |= 1 << channel

    @property
    def enabled(self):
        return self._mode(8) == OUTPUT and bool(self._bits(GPIOA + 0x14, 8))

    @property
    def outputs(self):
        assert self._registers[DAC] == 0x10001, "both channels on, buffered and untriggered"
        assert self._mode(4) == self._mode(5) == ANALOG
        return self._bits(DAC + 0x20, 0, 12), self._bits(DAC + 0x20, 16, 12)

    @property
    def code(self):
        plus, minus = self.outputs
        return plus - minus

    @property
    def system_hz(self):
        assert self._bits(RCC + 8, 0, 2) == 2, "runs from the PLL"
        pll = RCC + 4
        input_hz = (8e6 * self._external_clock if self._bits(pll, 22) else 16e6) / self._bits(
            pll, 0, 6
        )
        oscillator_hz = input_hz * self._bits(pll, 6, 9)
        assert 1e6 <= input_hz <= 2e6
        assert 100e6 <= oscillator_hz <= 432e6
        system_hz = oscillator_hz / (2 + 2 * self._bits(pll, 16, 2))
        assert system_hz <= min(168e6, 30e6 * (1 + self._bits(FLASH_CONTROL, 0, 4)))
        return system_hz

    @property
    def bus_hz(self):
        bus_hz = self.system_hz / 2 ** max(self._bits(RCC + 8, 10, 3) - 3, 0)
        assert bus_hz <= 42e6
        return bus_hz

    @property
    def clock_hz(self):
        return round(2 * self.bus_hz / (1 + self._registers["prescaler in use"]))

    @property
    def baud(self):
        bus_hz = self.bus_hz
        if self._usart == USART1:
            bus_hz = self.system_hz / 2 ** max(self._bits(RCC + 8, 13, 3) - 3, 0)
            assert bus_hz <= 84e6
        samples = 8 if self._bits(self._usart + 0x0C, 15) else 16
        whole, fraction = divmod(self._registers[self._usart + 8], 16)
        assert fraction < samples
        return bus_hz / (samples * whole + fraction)

    @property
    def reset_after_s(self):
        assert self._registers["watchdog started"]
        return (4 << self._registers[IWDG + 4]) * (1 + self._registers[IWDG + 8]) / 32e3

    def _bits(self, offset, first, width=1):
        return self._registers[offset] >> first & (1 << width) - 1

    def _mode(self, pin):
        return self._bits(GPIOA, 2 * pin, 2)

    def _serves(self, pin, function, port=GPIOA):
        is_alternate = self._bits(port, 2 * pin, 2) == ALTERNATE
        return is_alternate and self._bits(port + 0x20 + pin // 8 * 4, pin % 8 * 4, 4) == function

    def _count(self, *_arguments):
        self.instructions += 1

    def _check_link(self, pin, stream):
        registers = self._registers
        assert self._serves(pin, 7, self._port)
        assert registers[self._usart + 0x0C] & 0x7FFF == 0x200C, "on, both ways, 8N1"
        assert registers[self._usart + 0x14] == 0xC0, "by DMA, both ways"
        assert registers[stream + 8] == PERIPHERALS + self._usart + 4

    def _receive(self, byte):
        registers, stream = self._registers, self._receiver
        self._check_link(self._pin + 1, stream)
        assert registers[stream] == 4 << 25 | 0x501, "channel 4, circular, bytes to memory"
        self._cpu.mem_write(registers[stream + 0x0C] + self._received, bytes([byte]))
        self._received = (self._received + 1) % registers[stream + 4]

    def _transmit(self):
        """The bytes are read as late as can be, to show any that were overwritten meanwhile."""
        registers, stream = self._registers, self._transmitter
        if self.transmitter_free and self._bits(stream, 0):
            self._check_link(self._pin, stream)
            assert registers[stream] == 4 << 25 | 0x441, "channel 4, once, bytes from memory"
            self._sent += self._cpu.mem_read(registers[stream + 0x0C], registers[stream + 4])
            registers[stream] &= ~1
            registers[self._dma + 4] |= self._complete

    def _load(self, _cpu, offset, _size, _data):
        value = self._registers[offset]
        if offset == self._receiver + 4:
            return value - self._received
        if offset == self._transmitter:
            self._transmit()
            return self._registers[offset]
        if offset == GPIOA + 0x10:
            pulled_up = [pin for pin in (9, 10) if self._bits(GPIOA + 0x0C, 2 * pin, 2) == 1]
            return sum(1 << pin for pin in pulled_up) & ~(self.faults << 6)
        if offset == GPIOB + 0x10:
            pulled_up = {pin for pin in range(16) if self._bits(GPIOB + 0x0C, 2 * pin, 2) == 1}
            return sum(1 << pin for pin in pulled_up - self.grounded)
        if offset in (TIM2 + 0x3C, TIM2 + 0x40):
            self._registers[TIM2 + 0x10] &= ~(1 << (offset - TIM2 - 0x30) // 4)
        if offset == TIM5 + 0x24:
            return self.clock & self._registers[TIM5 + 0x2C] if self._bits(TIM5, 0) else 0
        if offset == TIM2 + 0x24:
            wired = self._serves(0, 1) and self._serves(1, 1) and self._registers[TIM2 + 8] == 3
            counts = wired and self._bits(TIM2, 0) and self._registers[TIM2 + 0x18] & 0x303 == 0x101
            return self.count & self._registers[TIM2 + 0x2C] if counts else 0
        if offset == RCC:
            external = self._external_clock and value >> 16 & 5 == 5
            return value | external << 17 | (value >> 24 & 1) << 25
        return value & ~0xC | (value & 3) << 2 if offset == RCC + 8 else value

    def _store(self, _cpu, offset, _size, value, _data):
        registers = self._registers
        if offset == IWDG:
            self.feeds += value == 0xAAAA
            self.turn_ends += [self.instructions] * bool(self.instructions)
            registers["watchdog started"] |= value == 0xCCCC
        gate = CLOCK_GATES.get(offset & ~0x3FF)
        if gate and not self._bits(RCC + gate[0], gate[1]):
            return
        if offset == GPIOA + 0x18:
            registers[GPIOA + 0x14] = registers[GPIOA + 0x14] & ~(value >> 16) | value & 0xFFFF
        elif offset == self._dma + 0x0C:
            registers[self._dma + 4] &= ~value
        elif 0 <= offset - self._transmitter < 0x18:
            if not (self._bits(self._transmitter, 0) or registers[self._dma + 4]):
                registers[offset] = value  # A stream that runs, or has a flag set, takes nothing.
        elif offset == TIM5 + 0x14 and value & 1:
            registers["prescaler in use"] = registers[TIM5 + 0x28]
        elif offset not in (IWDG + 4, IWDG + 8) or registers[IWDG] == 0x5555:
            registers[offset] = value
