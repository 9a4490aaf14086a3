"""A second rig, written as a vendor would: on `hal`'s public names, with physics of its own.

    with OutsideRig(tilt_rad=1e-3, sticking_n=0.01, resolution_m=5e-9) as rig:
        config = controller.load_config(rig.config_file, {"limits.output": "2 V"})
        controller.step(config, clock="virtual", save=False)
        time_s, position_m, velocity_m_s = rig.trace()
        print(rig.position_m, rig.impact_m_s, rig.at_disable.velocity_m_s)

The slider is never held, and stays as one command leaves it for the next. Its state lies in a
mapped file, so the command may run on either clock and in any process. In pytest, the fixture
`outside_rig(**parameters)` stands for the `with`.
"""

import json
import math
import os
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
from numba.extending import register_jitable

import hal


@dataclass(frozen=True)
class Parameters:
    """What the rig really is. The defaults are the paper's slider, between rubber stops."""

    mass_kg: float = 3.25
    position_m: float = 0.0  # at the start
    velocity_m_s: float = 0.0
    tilt_rad: float = 0.0  # positive if it falls forward
    load_n: float = 0.0
    spring_n_m: float = 0.0  # towards position 0
    drag_n_s_m: float = 0.0
    mode_hz: float = 0.0  # adds gain·b / (s² + 2·damping·ω·s + ω²) to b / s²
    mode_damping: float = 0.02
    mode_gain: float = 1.0
    modes: tuple = ()  # more of them, each (Hz, damping, gain)
    modes_follow_coil: bool = False  # and so answer it even while the slider lies on a stop

    low_stop_m: float = -0.025
    high_stop_m: float = 0.025
    stop_n_m: float = 2e5  # Hunt and Crossley's k·depth·(1 + damping·speed), or inf for rigid
    stop_damping_s_m: float = 100.0
    bounce: float = 0.0  # of a rigid stop

    dahl_n: float = 0.0
    dahl_m: float = 10e-6
    sticking_n: float = 0.0  # while it slides fast
    breakaway_ratio: float = 1.0  # from rest it takes this much more
    stribeck_m_s: float = 1e-3  # the speed over which that excess fades

    newtons_per_volt: float = 8.88
    coil_reversed: bool = False
    dac_bits: int = 16
    dac_range_v: float = 10.0
    delay_s: float = 0.0
    lag_s: float = 0.0
    dead_band_v: float = 0.0
    offset_v: float = 0.0  # after the dead band, so that 0 V does not hide it
    hum_n: float = 0.0
    hum_hz: float = 50.0

    resolution_m: float = 1e-9
    counter_bits: int = 32
    counter_starts_at_zero: bool = True  # or else it reads the true position
    encoder_reversed: bool = False
    cyclic_m: float = 0.0
    cyclic_period_m: float = 4e-6
    noise_m: float = 0.0
    declares_noise: bool = False
    seed: int = 0

    negative_limit_m: float = math.nan  # pressed from here down; inf is stuck, and -inf is dead
    positive_limit_m: float = math.nan  # from here up
    home_m: float = math.nan  # from here down
    switch_hysteresis_m: float = 0.0
    switch_bounce_s: float = 0.0
    index_m: float = math.nan

    pause_s: float = 0.0  # passes before each stretch of cycles, which the virtual clock omits


_GRAVITY_M_S2 = 9.81
_SUBSTEP_NS = 8_334
_STUCK_BELOW_M_S = 1e-7
_SLOWEST_REBOUND_M_S = 2e-4
_QUEUE = 1 << 14
_MOST_MODES = 12
_TRACE_ROWS, _TRACE_EVERY_NS = 1 << 19, 100_000
_FREEZE, _UNPLUG, _SLIP, _PUSH = range(4)

_STATE = np.dtype(
    [
        (
            "given",
            [(field.name, field.type) for field in fields(Parameters) if field.name != "modes"],
        ),
        ("time_ns", "i8"),  # the rig's own, which runs on from one command to the next
        ("clock_ns", "i8"),  # the caller's at that moment, or -1
        ("enabled", "?"),
        ("powered", "?"),  # follows `enabled` at the next call, which tells the time
        ("new_command", "?"),
        ("enabled_at_ns", "i8"),
        ("standing_n", "f8"),
        ("slider_m", "f8"),
        ("slider_m_s", "f8"),
        ("flex_m", "f8"),
        ("mode_count", "i8"),
        ("modes", "f8", (_MOST_MODES, 3)),
        ("mode_m", "f8", _MOST_MODES),
        ("mode_m_s", "f8", _MOST_MODES),
        ("dahl_n", "f8"),
        ("coil_n", "f8"),
        ("input_v", "f8"),
        ("queue_in", "i8"),
        ("queue_out", "i8"),
        ("zero_m", "f8"),
        ("count", "f8"),
        ("random", "i8"),
        ("pressed", "i8"),
        ("bounces_until_ns", "i8", 3),
        ("past_index_m", "f8"),
        ("index_count", "f8"),
        ("fault_after_s", "f8", 4),  # the next enabling
        ("fault_at_s", "f8", 4),
        ("slip_m", "f8"),
        ("push_n", "f8"),
        ("push_for_s", "f8"),
        ("impact_m_s", "f8"),
        ("lowest_m", "f8"),
        ("highest_m", "f8"),
        ("peak_v", "f8"),
        ("at_disable", "f8", 3),
        ("trace_rows", "i8"),
        ("trace_every_ns", "i8"),
        ("trace_due_ns", "i8"),
        ("queue_due_ns", "i8", _QUEUE),
        ("queue_v", "f8", _QUEUE),
        ("history", "f8", (_TRACE_ROWS, 3)),
    ],
    align=True,
)


@register_jitable
def _has_failed(rig, fault):
    return rig.time_ns * 1e-9 >= rig.fault_at_s[fault]


@register_jitable
def _coil_force(rig, step_s):
    given, wanted_n = rig.given, 0.0
    if rig.powered and not _has_failed(rig, _UNPLUG):
        volts = math.copysign(max(abs(rig.input_v) - given.dead_band_v, 0.0), rig.input_v)
        wanted_n = (volts + given.offset_v) * given.newtons_per_volt
        if given.coil_reversed:
            wanted_n = -wanted_n
        if given.hum_n:
            wanted_n += given.hum_n * math.cos(math.tau * given.hum_hz * rig.time_ns * 1e-9)
    if given.lag_s < step_s / 2:
        rig.coil_n = wanted_n
        return wanted_n
    change_n = (wanted_n - rig.coil_n) * step_s / (given.lag_s + step_s / 2)
    rig.coil_n += change_n
    return rig.coil_n - change_n / 2


@register_jitable
def _depth_in_stop(rig):
    return rig.slider_m - min(max(rig.slider_m, rig.given.low_stop_m), rig.given.high_stop_m)


@register_jitable
def _drift(rig, step_s):
    given, was_clear = rig.given, _depth_in_stop(rig) == 0
    moved_m = rig.slider_m_s * step_s
    rig.slider_m += moved_m
    rig.flex_m = 0.0
    for mode in range(rig.mode_count):
        rig.mode_m[mode] += rig.mode_m_s[mode] * step_s
        rig.flex_m += rig.mode_m[mode]
    depth_m = _depth_in_stop(rig)
    if depth_m and was_clear:
        rig.impact_m_s = max(rig.impact_m_s, abs(rig.slider_m_s))
    if depth_m and given.stop_n_m == math.inf:
        rig.slider_m = given.high_stop_m if depth_m > 0 else given.low_stop_m
        moved_m -= depth_m
        rig.slider_m_s *= -given.bounce
        if abs(rig.slider_m_s) < _SLOWEST_REBOUND_M_S:
            rig.slider_m_s = 0.0
    if given.dahl_n:
        slid = moved_m / given.dahl_m
        rig.dahl_n += (given.dahl_n * slid - rig.dahl_n * abs(slid)) / (1 + abs(slid) / 2)
        rig.dahl_n = min(max(rig.dahl_n, -given.dahl_n), given.dahl_n)


@register_jitable
def _after_rubbing(rig, force_n, step_s):
    """The force that Karnopp's sticking, with Stribeck's fall from the breakaway, leaves."""
    given, speed_m_s = rig.given, rig.slider_m_s
    breakaway_n = given.sticking_n * given.breakaway_ratio
    halting_n = -speed_m_s * given.mass_kg / step_s
    if abs(speed_m_s) < _STUCK_BELOW_M_S:
        if abs(force_n) <= breakaway_n:
            rig.slider_m_s = 0.0
            return 0.0
        return force_n - math.copysign(breakaway_n, force_n)
    excess_n = (breakaway_n - given.sticking_n) * math.exp(-((speed_m_s / given.stribeck_m_s) ** 2))
    force_n -= math.copysign(given.sticking_n + excess_n, speed_m_s)
    return halting_n if force_n / halting_n > 1 else force_n


@register_jitable
def _kick(rig, step_s):
    given = rig.given
    coil_n = _coil_force(rig, step_s)
    force_n = coil_n + rig.standing_n - rig.dahl_n
    force_n -= given.spring_n_m * rig.slider_m + given.drag_n_s_m * rig.slider_m_s
    if 0 <= rig.time_ns * 1e-9 - rig.fault_at_s[_PUSH] < rig.push_for_s:
        force_n += rig.push_n
    depth_m = _depth_in_stop(rig)
    if depth_m:
        inward_m_s = rig.slider_m_s if depth_m > 0 else -rig.slider_m_s
        force_n -= given.stop_n_m * depth_m * max(1 + given.stop_damping_s_m * inward_m_s, 0.0)
    stop_ahead_m = given.high_stop_m if force_n > 0 else given.low_stop_m
    if given.stop_n_m == math.inf and rig.slider_m == stop_ahead_m and rig.slider_m_s == 0:
        force_n = 0.0
    if given.sticking_n:
        force_n = _after_rubbing(rig, force_n, step_s)
    gained_m_s = force_n * (step_s / given.mass_kg)
    rig.slider_m_s += gained_m_s
    if given.modes_follow_coil:
        gained_m_s = coil_n * (step_s / given.mass_kg)
    for mode in range(rig.mode_count):
        omega = math.tau * rig.modes[mode, 0]
        loss = rig.modes[mode, 1] * omega * step_s
        change_m_s = rig.modes[mode, 2] * gained_m_s - omega**2 * rig.mode_m[mode] * step_s
        rig.mode_m_s[mode] = (rig.mode_m_s[mode] * (1 - loss) + change_m_s) / (1 + loss)


@register_jitable
def _keep_account(rig):
    position_m = rig.slider_m + rig.flex_m
    rig.lowest_m, rig.highest_m = min(rig.lowest_m, position_m), max(rig.highest_m, position_m)
    if rig.time_ns < rig.trace_due_ns:
        return
    if rig.trace_rows == _TRACE_ROWS:
        rig.trace_rows //= 2
        rig.trace_every_ns *= 2
        for row in range(rig.trace_rows):
            for column in range(3):
                rig.history[row, column] = rig.history[2 * row, column]
    rig.history[rig.trace_rows, 0] = rig.time_ns
    rig.history[rig.trace_rows, 1] = position_m
    rig.history[rig.trace_rows, 2] = rig.slider_m_s
    rig.trace_rows += 1
    rig.trace_due_ns += rig.trace_every_ns


@register_jitable
def _run_for(rig, duration_ns):
    """By leapfrog, in small substeps."""
    end_ns = rig.time_ns + duration_ns
    while rig.time_ns < end_ns:
        step_ns = min(_SUBSTEP_NS, end_ns - rig.time_ns)
        if rig.queue_out < rig.queue_in:
            wait_ns = rig.queue_due_ns[rig.queue_out % _QUEUE] - rig.time_ns
            if wait_ns <= 0:
                rig.input_v = rig.queue_v[rig.queue_out % _QUEUE]
                rig.queue_out += 1
                continue
            step_ns = min(step_ns, wait_ns)
        _drift(rig, step_ns * 0.5e-9)
        _kick(rig, step_ns * 1e-9)
        _drift(rig, step_ns * 0.5e-9)
        rig.time_ns += step_ns
        _keep_account(rig)


@register_jitable
def _catch_up(rig, now_ns):
    if rig.clock_ns >= 0:
        _run_for(rig, now_ns - rig.clock_ns)
    rig.clock_ns = max(rig.clock_ns, now_ns)
    if rig.enabled and not rig.powered:
        rig.powered = True
        if rig.new_command:
            rig.new_command, rig.enabled_at_ns = False, rig.time_ns
        for fault in range(4):
            if rig.fault_after_s[fault] < math.inf:
                rig.fault_at_s[fault] = rig.time_ns * 1e-9 + rig.fault_after_s[fault]
                rig.fault_after_s[fault] = math.inf


@register_jitable
def _uniform(rig):
    """In (0, 1), from the top of a 48-bit congruential generator."""
    rig.random = (rig.random * 0x5DEECE66D + 11) & (2**48 - 1)
    return (rig.random + 0.5) / 2.0**48


@register_jitable
def _on_scale(rig):
    given, position_m = rig.given, rig.slider_m + rig.flex_m
    if given.cyclic_m:
        position_m += given.cyclic_m * math.cos(math.tau * position_m / given.cyclic_period_m)
    return position_m + (rig.slip_m if _has_failed(rig, _SLIP) else 0.0)


@register_jitable
def _to_count(given, seen_m):
    count = math.floor((-seen_m if given.encoder_reversed else seen_m) / given.resolution_m + 0.5)
    return count & ((1 << given.counter_bits) - 1) if given.counter_bits else count


@register_jitable
def _switches(rig):
    given, closed, at_m = rig.given, 0, rig.slider_m
    depths_m = given.negative_limit_m - at_m, at_m - given.positive_limit_m, given.home_m - at_m
    for number, mark in enumerate((hal.NEGATIVE_LIMIT, hal.POSITIVE_LIMIT, hal.HOME)):
        was_pressed = rig.pressed & mark != 0
        if was_pressed != (depths_m[number] > -given.switch_hysteresis_m * was_pressed):
            rig.pressed ^= mark
            if rig.time_ns:
                rig.bounces_until_ns[number] = rig.time_ns + round(given.switch_bounce_s * 1e9)
        if rig.time_ns < rig.bounces_until_ns[number]:
            closed |= mark * (_uniform(rig) < 0.5)
        else:
            closed |= mark & rig.pressed
    return closed


@register_jitable
def _latch_index(rig):
    past_m = rig.slider_m + rig.flex_m - rig.given.index_m
    if past_m * rig.past_index_m <= 0:
        slip_m = rig.slip_m if _has_failed(rig, _SLIP) else 0.0
        rig.index_count = _to_count(rig.given, rig.given.index_m + slip_m - rig.zero_m)
    rig.past_index_m = past_m


@hal.reader(_STATE)
def _read(rig, reading, now_ns):
    _catch_up(rig, now_ns)
    given = rig.given
    if not _has_failed(rig, _FREEZE):
        seen_m = _on_scale(rig) - rig.zero_m
        if given.noise_m:
            size = math.sqrt(-2 * math.log(_uniform(rig)))
            seen_m += given.noise_m * size * math.sin(math.tau * _uniform(rig))
        rig.count = _to_count(given, seen_m)
        _latch_index(rig)
    reading.count, reading.marks = rig.count, _switches(rig)
    if not math.isnan(rig.index_count):
        reading.marks, reading.index_count = reading.marks | hal.INDEX, rig.index_count
    return hal.FRESH


@hal.writer(_STATE)
def _write(rig, code, now_ns):
    _catch_up(rig, now_ns)
    if not rig.powered:
        return 0
    if rig.queue_in - rig.queue_out == _QUEUE:
        return -1
    volts = code * rig.given.dac_range_v / (1 << (rig.given.dac_bits - 1))
    rig.peak_v = max(rig.peak_v, abs(volts))
    rig.queue_due_ns[rig.queue_in % _QUEUE] = rig.time_ns + round(rig.given.delay_s * 1e9)
    rig.queue_v[rig.queue_in % _QUEUE] = volts
    rig.queue_in += 1
    return 0


def _map(path, mode="r+"):
    return np.memmap(path, _STATE, mode, shape=1).view(np.recarray)


def _let_time_pass(memory, duration_s):
    """With the coil off, and unseen by the caller's clock."""
    rig = memory[0]
    clock_ns, rig.clock_ns = rig.clock_ns, 0
    _write(hal.address_of(memory), 0, round(duration_s * 1e9))
    rig.clock_ns = clock_ns


class _Device:
    always_simulated = True
    lockstep = True

    def open(self):
        self.memory = self.setup.shared("outside", lambda: _map(self.options.state))
        self.rig, self.given = self.memory[0], self.memory[0].given
        self.rig.clock_ns, self.rig.new_command = -1, True
        self.rig.past_index_m = self.rig.index_count = math.nan

    def close(self):
        """The mapping goes with the last reference to it."""


class OutsideEncoder(_Device, hal.Encoder):
    class Options(hal.EncoderOptions):
        state: str

    def port(self):
        noise_m = float(self.given.noise_m) if self.given.declares_noise else 0.0
        given, bits = self.given, int(self.given.counter_bits)
        places_m = {
            hal.NEGATIVE_LIMIT: given.negative_limit_m,
            hal.POSITIVE_LIMIT: given.positive_limit_m,
            hal.HOME: given.home_m,
            hal.INDEX: given.index_m,
        }
        marks = sum(mark for mark, place_m in places_m.items() if not math.isnan(place_m))
        return hal.EncoderPort(_read.address, hal.address_of(self.memory), bits, noise_m, marks)


class OutsideCoil(_Device, hal.Coil):
    class Options(hal.CoilOptions):
        state: str

    def open(self):
        super().open()
        self.disable()

    def port(self):
        dac = hal.Dac.bipolar(int(self.given.dac_bits), float(self.given.dac_range_v))
        return hal.CoilPort(_write.address, hal.address_of(self.memory), dac)

    def start(self):
        _let_time_pass(self.memory, self.given.pause_s)
        if not self.setup.virtual_clock:  # Or the first cycle would have the pause to work off.
            _write(hal.address_of(self.memory), 0, time.monotonic_ns())

    def enable(self):
        self.rig.enabled = True

    def disable(self):
        rig = self.rig
        if rig.powered:
            rig.at_disable = rig.time_ns, rig.slider_m + rig.flex_m, rig.slider_m_s
        rig.enabled = rig.powered = False
        rig.input_v, rig.queue_out = 0.0, rig.queue_in

    def explain(self, status):
        return hal.DeviceError("the delay holds too many writes", "shorten `delay_s`")


class OutsideRig:
    """The rig as a test sees it. It takes the fields of `Parameters`, and works inside `with`.

    Times count from the first enabling of the latest command that enabled the coil.
    """

    def __init__(self, **parameters):
        self.parameters = Parameters(**parameters)

    def __enter__(self):
        self._cleanup = ExitStack()
        folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        self._install(folder)
        self._memory = _map(folder / "state", "w+")
        self._rig = self._memory[0]
        self._assemble()
        device = {"driver": "outside", "state": str(folder / "state")}
        config = {
            "encoder": {**device, "resolution": self.parameters.resolution_m},
            "coil": device,
            "limits": {"output": "10 V", "travel": "20 mm", "continuous_current": "2 A"},
        }
        self.config_file = folder / "outside.yaml"
        self.config_file.write_text(
            "".join(f"{block}: {json.dumps(keys)}\n" for block, keys in config.items())
        )
        return self

    def __exit__(self, *_error):
        self._cleanup.close()

    def _install(self, folder):
        metadata = folder / "outside-1.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text("Name: outside\nVersion: 1\n")
        (metadata / "entry_points.txt").write_text(
            f"[settle.encoders]\noutside = {__name__}:OutsideEncoder\n"
            f"[settle.coils]\noutside = {__name__}:OutsideCoil\n"
        )
        sys.path.append(str(folder))
        self._cleanup.callback(sys.path.remove, str(folder))
        root = Path(__file__).parents[__name__.count(".")]
        paths = filter(None, [os.environ.get("PYTHONPATH"), str(root), str(folder)])
        self._cleanup.enter_context(mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(paths)))

    def _assemble(self):
        rig, given = self._rig, self.parameters
        for name in _STATE["given"].names:
            rig.given[name] = getattr(given, name)
        first = [(given.mode_hz, given.mode_damping, given.mode_gain)] if given.mode_hz else []
        for rig.mode_count, mode in enumerate([*first, *given.modes], 1):
            rig.modes[rig.mode_count - 1] = mode
        rig.standing_n = given.load_n + given.mass_kg * _GRAVITY_M_S2 * math.sin(given.tilt_rad)
        rig.slider_m, rig.slider_m_s = given.position_m, given.velocity_m_s
        if given.position_m == (given.high_stop_m if rig.standing_n > 0 else given.low_stop_m):
            rig.slider_m += rig.standing_n / given.stop_n_m  # It has lain there for long.
        rig.random = np.random.default_rng(given.seed).integers(2**48)
        rig.fault_after_s = rig.fault_at_s = math.inf
        rig.at_disable = math.nan
        if given.counter_starts_at_zero:
            self.zero_counter()
        self.forget()

    def wait(self, duration_s):
        """Leave the slider to itself between two commands."""
        _let_time_pass(self._memory, duration_s)

    def change(self, **parameters):
        """Those that are read anew in each substep, such as the hum's."""
        for name, value in parameters.items():
            self._rig.given[name] = value

    def zero_counter(self):
        """As switching the encoder's power off and on does."""
        self._rig.zero_m = _on_scale(self._rig)

    def forget(self):
        """Start the impact, the range, the peak and the trace afresh."""
        rig = self._rig
        rig.impact_m_s = rig.peak_v = rig.trace_rows = 0
        rig.lowest_m = rig.highest_m = self.position_m
        rig.trace_every_ns, rig.trace_due_ns = _TRACE_EVERY_NS, rig.time_ns
        _keep_account(rig)

    def freeze_encoder(self, after_s):
        """Like each fault, it comes that long after the next enabling."""
        self._rig.fault_after_s[_FREEZE] = after_s

    def unplug_coil(self, after_s):
        self._rig.fault_after_s[_UNPLUG] = after_s

    def slip(self, after_s, size_m):
        """From then on the encoder reads `size_m` too much. A rig slips only once."""
        self._rig.fault_after_s[_SLIP], self._rig.slip_m = after_s, size_m

    def push(self, after_s, force_n, duration_s=math.inf):
        rig = self._rig
        rig.fault_at_s[_PUSH], rig.fault_after_s[_PUSH] = math.inf, after_s
        rig.push_n, rig.push_for_s = force_n, duration_s

    @property
    def time_s(self):
        return self._since_enabling_s(self._rig.time_ns)

    @property
    def position_m(self):
        return float(self._rig.slider_m + self._rig.flex_m)

    @property
    def velocity_m_s(self):
        return float(self._rig.slider_m_s)

    @property
    def counter_zero_m(self):
        """The true position at which the count is 0, to within the cyclic error."""
        return float(self._rig.zero_m)

    @property
    def enabled(self):
        return bool(self._rig.enabled)

    @property
    def impact_m_s(self):
        """The highest speed at which a stop was met."""
        return float(self._rig.impact_m_s)

    @property
    def range_m(self):
        return float(self._rig.lowest_m), float(self._rig.highest_m)

    @property
    def peak_v(self):
        return float(self._rig.peak_v)

    @property
    def at_disable(self):
        """`time_s`, `position_m` and `velocity_m_s` when the coil last went off, or else NaN."""
        time_ns, position_m, velocity_m_s = self._rig.at_disable.tolist()
        time_s = self._since_enabling_s(time_ns)
        return SimpleNamespace(time_s=time_s, position_m=position_m, velocity_m_s=velocity_m_s)

    def trace(self):
        """Times, true positions and velocities: every 100 µs, and coarser once 52 s have passed."""
        rows = np.array(self._rig.history[: self._rig.trace_rows])
        times_ns, positions_m, velocities_m_s = rows.T
        return self._since_enabling_s(times_ns), positions_m, velocities_m_s

    def _since_enabling_s(self, time_ns):
        return (time_ns - int(self._rig.enabled_at_ns)) * 1e-9
