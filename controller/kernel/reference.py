"""What the law is to follow in this cycle, and the test signal that is added to its output."""

from controller.kernel.records import Loop, Reference
from hal.native.jit import compiled
from hal.native.memory import record_at
from hal.records import Struct


class _TableEntry(Struct):
    value: float


@compiled
def shape_reference(reference: Reference, time_s: float) -> None:
    left_s = reference.end_s - time_s
    gone_s = time_s - reference.start_s
    if left_s <= 0:
        reference.shaped_m = reference.target_m
    elif left_s < reference.fall_s:
        to_go_m = 0.5 * reference.speed_m_s * left_s * left_s / reference.fall_s
        reference.shaped_m = reference.target_m - to_go_m
    elif gone_s < reference.rise_s:
        gone_m = 0.5 * reference.speed_m_s * gone_s * gone_s / reference.rise_s
        reference.shaped_m = reference.from_m + gone_m
    else:
        gone_m = reference.speed_m_s * (gone_s - 0.5 * reference.rise_s)
        reference.shaped_m = reference.from_m + gone_m


@compiled
def update_injection(loop: Loop) -> None:
    injection = loop.injection
    injection.now_v = injection.offset_v
    if injection.length == 0:
        injection.scale = 0.0
        return
    faded_s = (loop.clock.slot_ns - injection.start_ns) * 1e-9
    share = faded_s / injection.fade_s if faded_s < injection.fade_s else 1.0
    injection.scale = injection.from_scale + share * (injection.to_scale - injection.from_scale)
    index = (loop.clock.slot_ns - loop.clock.origin_ns) // injection.step_ns % injection.length
    injection.now_v += injection.scale * record_at(injection.table + 8 * index, _TableEntry).value
