"""The simulated rig's encoder, DAC and clock, with the faults that can be injected into them.

`sample` and `drive` are for compiled callers; `read`, `write` and `wait` are their C functions.
"""

import math

import numpy as np

from hal.driver import FRESH, NO_SAMPLE, Reading
from hal.native.calls import pacer, reader, writer
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled, rarely
from hal.native.memory import record_at
from sim.marks import note_marks
from sim.physics import advance_to, demand_force
from sim.state import NEVER_NS, POSITION, RigState, SensorState, fault_bit

INJECTED_ERROR = -1

_REVERSED = fault_bit("encoder_reversed")
_FROZEN = fault_bit("encoder_frozen")
_STALE = fault_bit("encoder_stale")
_JUMP = fault_bit("encoder_jump")
_GLITCH = fault_bit("encoder_glitch")
_NAN = fault_bit("encoder_nan")
_ENCODER_ERROR = fault_bit("encoder_error")
_COIL_ERROR = fault_bit("coil_error")
_UNPLUGGED = fault_bit("coil_unplugged")
_STALL = fault_bit("stall")
_SLOW = fault_bit("slow_cycles")
_SLOW_CYCLE_PERIODS = 20


@compiled
def sample(rig: RigState, reading: Reading, now_ns: int) -> int:
    """Move the rig on to `now_ns`, and read its counter."""
    position_m = _keep_up(rig, now_ns)
    if not rig.plain_encoder:
        rarely()
        position_m = _as_measured(rig, position_m)
    if rig.fault_count:
        rarely()
        return _sample_with_faults(rig, reading, position_m)
    reading.count = _count(rig, position_m)
    return FRESH


@compiled
def sample_with_marks(rig: RigState, reading: Reading, now_ns: int) -> int:
    status = sample(rig, reading, now_ns)
    if status == FRESH and rig.marks:
        index_m = _on_the_scale(rig, rig.index.at_m) - rig.counter_zero_m
        note_marks(rig, reading, _faulty_count(rig, index_m), now_ns)
    return status


@compiled
def drive(rig: RigState, code: int, now_ns: int) -> int:
    """Move the rig on to `now_ns`, and set its DAC."""
    _keep_up(rig, now_ns)
    if rig.faults_active & _COIL_ERROR:
        return INJECTED_ERROR
    rig.last_code = code
    rig.lowest_code = min(rig.lowest_code, code)
    rig.highest_code = max(rig.highest_code, code)
    connected = rig.enabled and not rig.faults_active & _UNPLUGGED
    rig.amplifier.live = connected
    force_n = code * rig.newtons_per_code
    if not rig.plain_amplifier:
        rarely()
        force_n += rig.amplifier.offset_n
        force_n -= min(max(force_n, -rig.amplifier.dead_band_n), rig.amplifier.dead_band_n)
    demand_force(rig, force_n if connected else 0.0)
    return 0


@reader(RigState)
def read(rig: RigState, reading: Reading, now_ns: int) -> int:
    return sample(rig, reading, now_ns)


@reader(RigState)
def read_with_marks(rig: RigState, reading: Reading, now_ns: int) -> int:
    return sample_with_marks(rig, reading, now_ns)


@reader(SensorState)
def read_truth(sensor: SensorState, reading: Reading, now_ns: int) -> int:
    """The loop's own read has moved the rig on to `now_ns`."""
    rig = record_at(sensor.rig, RigState)
    position_m = rig.state[POSITION] + rig.flex_m
    if sensor.noise_m:
        position_m += sensor.noise_m * _gaussian(sensor)
    reading.count = np.rint(position_m * sensor.counts_per_metre)
    return FRESH


@writer(RigState)
def write(rig: RigState, code: int, now_ns: int) -> int:
    return drive(rig, code, now_ns)


@pacer(RigState)
def wait(rig: RigState, deadline_ns: int) -> int:
    """The PC's clock or the virtual one, with the injected stalls."""
    wake_ns = deadline_ns
    if rig.origin_ns >= 0:
        time_ns = deadline_ns - rig.origin_ns
        for index in range(rig.fault_count):
            if rig.fault_start_ns[index] <= time_ns < rig.fault_end_ns[index]:
                if rig.fault_bit[index] == _STALL:
                    wake_ns = max(wake_ns, rig.origin_ns + rig.fault_end_ns[index])
                elif rig.fault_bit[index] == _SLOW:
                    wake_ns = max(wake_ns, deadline_ns + (_SLOW_CYCLE_PERIODS - 1) * rig.period_ns)
    if not rig.real_time:
        return wake_ns
    now_ns: int = monotonic_ns()
    while now_ns < wake_ns:
        now_ns = monotonic_ns()
    return now_ns


@compiled
def _keep_up(rig: RigState, now_ns: int) -> float:
    time_ns = now_ns - rig.origin_ns
    if rig.origin_ns < 0:
        rarely()
        time_ns = 0
        if rig.free:
            # Until the first enabling it is always time 0, and what has passed lies before that.
            rig.time_ns = min(rig.seen_ns - now_ns, 0) if rig.seen_ns >= 0 else 0
            rig.seen_ns = max(rig.seen_ns, now_ns)
        if rig.enabled:
            rig.origin_ns = now_ns
    position_m = advance_to(rig, time_ns)
    if rig.enabled:
        rig.held = False
    return position_m


@compiled
def _on_the_scale(rig: RigState, position_m: float) -> float:
    error_m = rig.scale_error * position_m
    if rig.cyclic_error_m:
        rarely()
        error_m += rig.cyclic_error_m * math.sin(rig.cyclic_rad_m * position_m)
    return position_m + error_m


@compiled
def _as_measured(rig: RigState, position_m: float) -> float:
    position_m = _on_the_scale(rig, position_m)
    if rig.noise_m:
        position_m += rig.noise_m * _gaussian(rig)
    return position_m - rig.counter_zero_m


@compiled
def _count(rig: RigState, position_m: float) -> float:
    count: float = np.rint(position_m * rig.counts_per_metre)
    span = float(rig.counter_mask + 1)
    if abs(count) >= span > 0:  # Only then by way of an integer, which the next cycle waits for.
        rarely()
        return float(int(count) & rig.counter_mask)
    if count < 0:
        rarely()
        count += span
    return count


@compiled
def _faulty_count(rig: RigState, position_m: float) -> float:
    wired_m = -position_m if rig.faults_active & _REVERSED else position_m
    return _count(rig, wired_m + rig.slipped_m)


@compiled
def _sample_with_faults(rig: RigState, reading: Reading, position_m: float) -> int:
    active, shift_m = 0, 0.0
    for index in range(rig.fault_count):
        bit = rig.fault_bit[index]
        # Wiring is wrong from the start; any other fault waits for the first enabling.
        armed = rig.origin_ns >= 0 or bit == _REVERSED
        if armed and rig.fault_start_ns[index] <= rig.time_ns < rig.fault_end_ns[index]:
            active |= bit
            if bit & (_JUMP | _GLITCH):
                shift_m += rig.fault_size_m[index]
            if bit == _GLITCH:
                rig.fault_start_ns[index] = NEVER_NS
    rig.faults_active, rig.slipped_m = active, shift_m
    if active & _ENCODER_ERROR:
        return INJECTED_ERROR
    if active & _STALE:
        return NO_SAMPLE
    if not active & _FROZEN:
        rig.last_count = _faulty_count(rig, position_m)
    reading.count = math.nan if active & _NAN else rig.last_count
    return FRESH


@compiled
def _uniform(rig: RigState | SensorState) -> float:
    """In (0, 1], by SplitMix64: the state is one field, so each rig has a stream of its own."""
    rig.random += np.uint64(0x9E3779B97F4A7C15)
    mixed = (rig.random ^ (rig.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return (float(mixed >> np.uint64(11)) + 1.0) * 2.0**-53


@compiled
def _gaussian(rig: RigState | SensorState) -> float:
    return math.sqrt(-2.0 * math.log(_uniform(rig))) * math.cos(2.0 * math.pi * _uniform(rig))
