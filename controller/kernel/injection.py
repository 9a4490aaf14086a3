"""The test signal that is added to the law's output."""

from controller.kernel.parameters import Instruction
from controller.kernel.records import Loop
from hal.native.jit import compiled, rarely
from hal.native.memory import record_at
from hal.records import Struct


class Number(Struct):
    value: float


@compiled
def begin_injection(loop: Loop, instruction: Instruction) -> None:
    injection = loop.injection
    injection.offset_v = injection.now_v = instruction.value
    injection.from_scale = injection.scale if injection.length else 0.0
    injection.to_scale, injection.fade_s = instruction.table_scale_v, instruction.duration_s
    injection.start_ns = loop.clock.slot_ns
    injection.length, injection.step_ns = instruction.table_length, instruction.table_step_ns


@compiled
def end_injection(loop: Loop) -> None:
    loop.injection.length, loop.injection.offset_v, loop.injection.now_v = 0, 0.0, 0.0


@compiled
def update_injection(loop: Loop) -> None:
    injection = loop.injection
    if injection.length == 0:
        return
    rarely()
    faded_s = (loop.clock.slot_ns - injection.start_ns) * 1e-9
    share = faded_s / injection.fade_s if faded_s < injection.fade_s else 1.0
    injection.scale = injection.from_scale + share * (injection.to_scale - injection.from_scale)
    index = (loop.clock.slot_ns - loop.clock.origin_ns) // injection.step_ns % injection.length
    value = record_at(loop.table + 8 * index, Number).value
    injection.now_v = injection.offset_v + injection.scale * value
