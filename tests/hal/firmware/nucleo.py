"""The cross-compiled image on an emulated Cortex-M4, among a model of the chip's peripherals.

The model follows ST's documents as the port does, so it finds slips, and not a shared misreading.
"""

import struct
from collections import defaultdict

import pytest

FLASH, RAM, PERIPHERALS = 0x0800_0000, 0x2000_0000, 0x4000_0000
TIM2, TIM5, IWDG, USART2, DAC = 0x0000, 0x0C00, 0x3000, 0x4400, 0x7400
GPIOA, RCC, FLASH_CONTROL, DMA1 = 0x20000, 0x23800, 0x23C00, 0x26000
STREAM = DMA1 + 0x10 + 5 * 0x18
# A peripheral is dead until this bit is set in this register of the RCC.
CLOCK_GATES = {
    GPIOA: (0x30, 0),
    DMA1: (0x30, 21),
    TIM2: (0x40, 0),
    TIM5: (0x40, 3),
    USART2: (0x40, 17),
    DAC: (0x40, 29),
}
OUTPUT, ALTERNATE, ANALOG = 1, 2, 3


class Nucleo:
    volts_per_code = 3.3 / 4096

    def __init__(self, image, *, external_clock=True):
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
        self.count = self.clock = self.faults = self.feeds = 0
        self.transmitter_free = True
        self._sent, self._received = bytearray(), 0
        self.jump(self.vectors[1], stack=self.vectors[0])
        self.exchange()

    def jump(self, address, stack):
        self._cpu.reg_write(self._names.UC_ARM_REG_SP, stack)
        self._cpu.reg_write(self._names.UC_ARM_REG_PC, address)

    def run(self, instructions):
        here = self._cpu.reg_read(self._names.UC_ARM_REG_PC)
        self._cpu.emu_start(here | 1, 0, count=instructions)

    def exchange(self, received=b""):
        """Run until all is taken in and answered, counting the main loop's turns by its feeds."""
        for start in range(0, len(received) or 1, 64):
            burst = received[start : start + 64]
            for byte in burst:
                self._receive(byte)
            turns = len(burst) + 2
            while turns:
                until, sent = self.feeds + turns, len(self._sent)
                for _ in range(2000):
                    self.run(1000)
                    if self.feeds >= until:
                        break
                assert self.feeds >= until, "the main loop is stuck"
                turns = 2 if len(self._sent) > sent else 0
        answer, self._sent = bytes(self._sent), bytearray()
        return answer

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
        return self.bus_hz / self._registers[USART2 + 8]

    @property
    def reset_after_s(self):
        assert self._registers["watchdog started"]
        return (4 << self._registers[IWDG + 4]) * (1 + self._registers[IWDG + 8]) / 32e3

    def _bits(self, offset, first, width=1):
        return self._registers[offset] >> first & (1 << width) - 1

    def _mode(self, pin):
        return self._bits(GPIOA, 2 * pin, 2)

    def _serves(self, pin, function):
        return self._mode(pin) == ALTERNATE and self._bits(GPIOA + 0x20, 4 * pin, 4) == function

    def _receive(self, byte):
        registers = self._registers
        assert self._serves(3, 7)
        assert registers[USART2 + 0x0C] == 0x200C, "on, both ways, 8N1"
        assert registers[USART2 + 0x14] == 0x40, "receives by DMA"
        assert registers[STREAM] == 4 << 25 | 0x501, "channel 4, circular, bytes to memory"
        assert registers[STREAM + 8] == PERIPHERALS + USART2 + 4
        self._cpu.mem_write(registers[STREAM + 0x0C] + self._received, bytes([byte]))
        self._received = (self._received + 1) % registers[STREAM + 4]

    def _load(self, _cpu, offset, _size, _data):
        value = self._registers[offset]
        if offset == STREAM + 4:
            return value - self._received
        if offset == GPIOA + 0x10:
            pulled_up = [pin for pin in (9, 10) if self._bits(GPIOA + 0x0C, 2 * pin, 2) == 1]
            return sum(1 << pin for pin in pulled_up) & ~(self.faults << 6)
        if offset == TIM5 + 0x24:
            return self.clock & self._registers[TIM5 + 0x2C] if self._bits(TIM5, 0) else 0
        if offset == TIM2 + 0x24:
            wired = self._serves(0, 1) and self._serves(1, 1) and self._registers[TIM2 + 8] == 3
            counts = wired and self._bits(TIM2, 0) and self._registers[TIM2 + 0x18] & 0x303 == 0x101
            return self.count & self._registers[TIM2 + 0x2C] if counts else 0
        if offset == USART2:
            return self.transmitter_free << 7
        if offset == RCC:
            external = self._external_clock and value >> 16 & 5 == 5
            return value | external << 17 | (value >> 24 & 1) << 25
        return value & ~0xC | (value & 3) << 2 if offset == RCC + 8 else value

    def _store(self, _cpu, offset, _size, value, _data):
        registers = self._registers
        if offset == IWDG:
            self.feeds += value == 0xAAAA
            registers["watchdog started"] |= value == 0xCCCC
        gate = CLOCK_GATES.get(offset & ~0x3FF)
        if gate and not self._bits(RCC + gate[0], gate[1]):
            return
        if offset == GPIOA + 0x18:
            registers[GPIOA + 0x14] = registers[GPIOA + 0x14] & ~(value >> 16) | value & 0xFFFF
        elif offset == USART2 + 4 and self._serves(2, 7):
            self._sent.append(value)
        elif offset == TIM5 + 0x14 and value & 1:
            registers["prescaler in use"] = registers[TIM5 + 0x28]
        elif offset not in (IWDG + 4, IWDG + 8) or registers[IWDG] == 0x5555:
            registers[offset] = value
