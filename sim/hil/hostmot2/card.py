"""An emulated card as Python sees it: built from a model, and wired to a plant."""

import mmap
import os
from typing import Any

import numpy as np

from hal.hostmot2.records import EMULATED_MAGIC, EmulatedMemory
from hal.records import address_of
from sim.hil.hostmot2 import fpga, models
from sim.hil.hostmot2.fpga import NO_PIN, OUTPUTS
from sim.hil.hostmot2.models import PWM, Model
from sim.hil.plant import Plant
from sim.state import NEVER_NS


class EmulatedCard:
    """As at power-up. The rig is on encoder and output `channel`."""

    def __init__(
        self, plant: Plant, model: Model | str, *, lockstep: bool = False, channel: int = 0
    ) -> None:
        self.plant, self.lockstep = plant, lockstep
        self.model = model = models.MODELS[model] if isinstance(model, str) else model
        # The memory has no name, so nothing is left of it however this process ends.
        self.descriptor = os.memfd_create("settle-card")
        os.ftruncate(self.descriptor, EmulatedMemory.dtype.itemsize)
        self.memory = EmulatedMemory.over(mmap.mmap(self.descriptor, 0))
        self.memory.magic, self.registers = EMULATED_MAGIC, self.memory.registers
        for address, content in models.description(model).items():
            words = np.frombuffer(content, "<u4")
            self.registers[address // 4 :][: len(words)] = words

        bases = {tag: base for tag, (_, _, base) in model.modules.items()}
        self.record = card = fpga.Fpga()
        self.address = address_of(card)
        card.board, card.shown = plant.address, address_of(self.registers)
        card.clock_hz, card.port_width = model.low_clock_hz, model.port_width
        card.watchdog, card.ports, card.pwm = bases[models.WATCHDOG], bases[models.PORT], bases[PWM]
        card.counter = bases.get(models.MUXED_ENCODER) or bases[models.ENCODER]
        card.input_mux, card.can_dither = bases.get(models.INPUT_MUX, 0), model.modules[PWM][0] > 0
        card.select_pin = model.pins_of(0x81, models.SELECT).get(0, NO_PIN)
        card.address_pin = model.pins_of(0x81, models.INPUT_MUX).get(0, NO_PIN)
        card.stage, card.channel = model.stage, channel
        card.volts_per_code, card.most_code = plant.rig.dac.volts_per_code, plant.rig.dac.max_code
        first, second, enables = (model.pins_of(function, PWM) for function in (0x81, 0x82, 0x83))
        for unit in range(OUTPUTS):
            card.first_pins[unit] = first.get(unit, NO_PIN)
            card.second_pins[unit] = second.get(unit, NO_PIN)
            card.enable_units[unit] = owner = unit if unit in enables else 0
            card.enable_pins[unit] = enables.get(owner, NO_PIN)
        card.bites_ns = NEVER_NS
        card.written.words[card.watchdog // 4] = 1 << 31
        self.registers[(card.watchdog + 0x100) // 4] = 1
        self.tick_address = bases.get(models.EMULATION, 0xF000) + 0x100
        self.registers[(self.tick_address - 0x100) // 4] = lockstep
        self.refresh(0)  # Compile now.

    def store(self, address: int, value: int, now_ns: int) -> None:
        fpga.access(self.address, address, value, now_ns)

    def refresh(self, now_ns: int) -> None:
        fpga.access(self.address, fpga.REFRESH, 0, now_ns)

    @property
    def counts(self) -> dict[str, Any]:
        return {
            "device": "+".join(filter(None, (self.model.name, self.model.daughter_card))).upper(),
            "enablings": int(self.record.enablings),
            "other_outputs_peak_v": float(self.record.others_peak_v),
        }

    def close(self) -> None:
        if self.descriptor >= 0:
            os.close(self.descriptor)
            self.descriptor = -1
