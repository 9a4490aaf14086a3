"""How the simulated rig's settings become its record, and what can be asked of it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hal.common.inputs import RELOAD_COUNT, SWITCHES
from hal.driver import INDEX, Dac
from hal.errors import DeviceError
from hal.records import address_of
from sim.settings import SimCoilOptions, SimEncoderOptions, SimSettings
from sim.state import (
    COIL_FORCE,
    COSINE,
    DEMAND,
    DIGIT_BITS,
    DIGITS,
    LOAD,
    MOVING_STATES,
    NEVER_NS,
    POSITION,
    SINE,
    STATES,
    VELOCITY,
    DelayedWrite,
    Mechanics,
    RigState,
    Transition,
    fault_bit,
)

_GRAVITY_M_S2 = 9.80665
_SHORTEST_LAG_S = 1e-9

# A substep covers at most this much of the fastest swing that it has to follow.
_SUBSTEP_RAD = 0.05
_SHORTEST_SUBSTEP_NS, _SUBSTEP_NS, _IDLE_SUBSTEP_NS = 100, 25_000, 1_000_000


class SimulatedRig:
    """Owns the record that `sim.devices.read` and `write` work on, and all that it points to."""

    def __init__(
        self,
        settings: SimSettings,
        encoder: SimEncoderOptions,
        coil: SimCoilOptions,
        period_ns: int,
    ) -> None:
        if (
            settings.mass is None
            or settings.amplifier_gain is None
            or settings.force_constant is None
            or settings.end_stops is None
        ):
            raise ValueError("the simulation's settings must come from `Config.simulation`")
        self.settings = settings
        self.dac = Dac.bipolar(coil.bits, coil.range)
        self.record = RigState()
        self.address = address_of(self.record)
        rig = self.record
        rig.origin_ns = rig.seen_ns = -1
        rig.free = settings.free
        rig.period_ns = period_ns
        rig.per_mass = 1 / settings.mass
        rig.low_stop_m, rig.high_stop_m = settings.end_stops
        load_n = settings.load + settings.mass * _GRAVITY_M_S2 * math.sin(settings.tilt)
        rig.state[[POSITION, VELOCITY, LOAD]] = settings.position, settings.velocity, load_n
        rig.state[COSINE] = settings.load_sine.amplitude if settings.load_sine else 0.0
        rig.lowest_m = rig.highest_m = settings.position

        rig.delay_ns = _to_ns(settings.delay)
        slots = 1 << (2 * int(rig.delay_ns) // period_ns + 16).bit_length()
        self._queue = np.full(slots, 0, DelayedWrite.dtype)
        rig.queue, rig.queue_mask = address_of(self._queue), slots - 1

        reacts = settings.stiffness or settings.drag or settings.all_modes
        if reacts or settings.amplifier_lag or settings.load_sine:
            self._transitions = _transitions(_dynamics(settings, settings.mass))
            rig.transitions = address_of(self._transitions)
            rig.mode_count = len(settings.all_modes)
        if _needs_substeps(settings):
            from sim.contact import move_in_substeps

            _set_mechanics(rig.mechanics, settings, settings.mass)
            rig.move_in_substeps = move_in_substeps.address
        rig.bare_mass = not (rig.transitions or rig.move_in_substeps)
        self._set_encoder(encoder)
        self._set_switches()
        self._set_index(encoder)
        self._set_amplifier(settings.amplifier_gain * settings.force_constant)
        self._schedule_events()

    def _set_encoder(self, encoder: SimEncoderOptions) -> None:
        rig, settings = self.record, self.settings
        rig.counts_per_metre = 1 / encoder.resolution
        rig.counter_mask = 2**encoder.bits - 1
        rig.noise_m = encoder.noise
        rig.random = np.uint64(settings.seed)
        if cyclic := settings.cyclic_error:
            rig.cyclic_error_m, rig.cyclic_rad_m = cyclic.amplitude, math.tau / cyclic.period
        rig.scale_error = settings.scale_error
        if settings.counter_starts_at_zero:
            error_m = rig.cyclic_error_m * math.sin(rig.cyclic_rad_m * settings.position)
            error_m += rig.scale_error * settings.position
            rig.counter_zero_m = settings.position + error_m
        rig.plain_encoder = not any(
            (rig.noise_m, rig.cyclic_error_m, rig.scale_error, rig.counter_zero_m)
        )

    def _set_switches(self) -> None:
        rig = self.record
        for (name, mark), switch in zip(SWITCHES.items(), rig.switches, strict=True):
            if given := getattr(self.settings.switches, name, None):
                switch.mark, rig.marks = mark, rig.marks | mark
                switch.side = -1 if getattr(given, "side", name) == "negative" else 1
                stuck_m = {"pressed": -switch.side * math.inf, "released": switch.side * math.inf}
                switch.at_m = stuck_m.get(given.stuck, given.at)
                switch.hysteresis_m, switch.bounce_ns = given.hysteresis, _to_ns(given.bounce)
                switch.pressed = switch.side * (self.settings.position - switch.at_m) >= 0

    def _set_index(self, encoder: SimEncoderOptions) -> None:
        rig, index, given = self.record, self.record.index, self.settings.index
        if not given:
            return
        rig.marks |= INDEX
        index.at_m, index.beyond_m = given.at, self.settings.position - given.at
        index.reloads = given.counter == "reloads"
        farthest_m = max(
            abs(stop - rig.counter_zero_m) for stop in (rig.low_stop_m, rig.high_stop_m)
        )
        if index.reloads and (
            encoder.bits != 32 or 2 * farthest_m / encoder.resolution > RELOAD_COUNT
        ):
            raise DeviceError(
                "sim.index.counter = reloads needs encoder.bits = 32, and end stops within 2³⁰ "
                "counts of the counter's zero",
                "use `counter: latches`, or a coarser encoder.resolution",
            )

    def _set_amplifier(self, newtons_per_volt: float) -> None:
        rig, amplifier, settings = self.record, self.record.amplifier, self.settings
        rig.newtons_per_code = newtons_per_volt * self.dac.volts_per_code
        amplifier.offset_n = newtons_per_volt * settings.amplifier_offset
        amplifier.dead_band_n = abs(newtons_per_volt) * settings.dead_band
        if hum := settings.hum:
            amplifier.hum_n, amplifier.hum_rad_s = hum.amplitude, math.tau * hum.frequency
        rig.plain_amplifier = not (amplifier.offset_n or amplifier.dead_band_n)

    def _schedule_events(self) -> None:
        rig = self.record
        rig.load_step_ns[:] = NEVER_NS
        for index, step in enumerate(sorted(self.settings.load_steps, key=lambda step: step.at)):
            rig.load_step_ns[index], rig.load_step_n[index] = _to_ns(step.at), step.force
        rig.next_load_ns = rig.load_step_ns[0]
        rig.fault_count = len(self.settings.faults)
        for index, fault in enumerate(self.settings.faults):
            rig.fault_bit[index] = fault_bit(fault.kind)
            rig.fault_start_ns[index] = _to_ns(fault.at)
            ends_ns = _to_ns(fault.at + fault.duration) if fault.duration else NEVER_NS
            rig.fault_end_ns[index] = ends_ns
            rig.fault_size_m[index] = fault.size

    def put_back(self) -> None:
        """Do what a user does after a trip: return the slider to where it started, and hold it."""
        if self.record.free:
            return
        self.record.mechanics.dahl_n = 0.0
        self.record.state[VELOCITY] = self.record.modes[:] = self.record.flex_m = 0.0
        self.record.state[POSITION] = self.settings.position
        self.record.held = True

    def truth(self) -> dict[str, Any]:
        """The true state, and what the DAC has received."""
        rig, volts_per_code = self.record, self.dac.volts_per_code
        return {
            "position_m": float(rig.state[POSITION] + rig.flex_m),
            "velocity_m_s": float(rig.state[VELOCITY]),
            "position_range_m": [float(rig.lowest_m), float(rig.highest_m)],
            "end_stop_impact_m_s": float(rig.impact_m_s),
            "enabled": bool(rig.enabled),
            "last_output_v": int(rig.last_code) * volts_per_code,
            "output_range_v": [
                int(rig.lowest_code) * volts_per_code,
                int(rig.highest_code) * volts_per_code,
            ],
        }


def _to_ns(time_s: float) -> int:
    return round(time_s * 1e9)


def _dynamics(settings: SimSettings, mass_kg: float) -> NDArray[np.float64]:
    """A of d(state)/dt = A·state, with each mode's deflection and rate after the state vector."""
    force = np.zeros(STATES + 2 * len(settings.all_modes))
    rates = np.zeros((len(force), len(force)))
    lags = settings.amplifier_lag >= _SHORTEST_LAG_S
    force[[COIL_FORCE if lags else DEMAND, LOAD, SINE]] = 1.0
    rates[POSITION, VELOCITY] = 1.0
    rates[VELOCITY] = force / mass_kg
    rates[VELOCITY, [POSITION, VELOCITY]] -= np.array([settings.stiffness, settings.drag]) / mass_kg
    if lags:
        rates[COIL_FORCE, [COIL_FORCE, DEMAND]] = np.array([-1, 1]) / settings.amplifier_lag
    for index, mode in enumerate(settings.all_modes):
        omega, flex = math.tau * mode.frequency, STATES + 2 * index
        rates[flex, flex + 1] = 1.0
        rates[flex + 1] = mode.gain * force / mass_kg
        rates[flex + 1, flex : flex + 2] = -(omega**2), -2 * mode.damping * omega
    if sine := settings.load_sine:
        rates[SINE, COSINE] = math.tau * sine.frequency
        rates[COSINE, SINE] = -math.tau * sine.frequency
    return rates


def _transitions(rates: NDArray[np.float64]) -> NDArray[np.void]:
    from scipy.linalg import expm

    base = 2**DIGIT_BITS
    intervals_s = 1e-9 * np.outer(base ** np.arange(DIGITS), np.arange(base)).ravel()
    matrices = expm(rates * intervals_s[:, None, None])
    table = np.zeros(len(matrices), Transition.dtype)
    table["matrix"] = matrices[:, :MOVING_STATES, :STATES]
    for index, flex in enumerate(range(STATES, len(rates), 2)):
        columns = [flex, flex + 1, *range(COIL_FORCE, STATES)]
        table["modes"][:, index] = matrices[:, flex : flex + 2, columns]
    return table


def _needs_substeps(settings: SimSettings) -> bool:
    rubs = settings.drag or settings.friction or settings.sticking or settings.breakaway
    meets_stops = settings.free or settings.tilt or settings.bounce or settings.stop_stiffness
    return bool(rubs or meets_stops or settings.hum or settings.cogging or settings.droop)


def _set_mechanics(mechanics: Mechanics, settings: SimSettings, mass_kg: float) -> None:
    if settings.amplifier_lag >= _SHORTEST_LAG_S:
        mechanics.lag_s = settings.amplifier_lag
    mechanics.stiffness_n_m, mechanics.drag_n_s_m = settings.stiffness, settings.drag
    mechanics.sticking_n = settings.sticking
    mechanics.breakaway_n = settings.breakaway or settings.sticking
    if friction := settings.friction:
        mechanics.dahl_limit_n, mechanics.dahl_distance_m = friction.force, friction.distance
    if cogging := settings.cogging:
        mechanics.cogging_n, mechanics.cogging_rad_m = cogging.force, math.tau / cogging.period
    if droop := settings.droop:
        mechanics.droop_per_m2 = droop.percent / 100 / droop.at**2
    mechanics.bounce = settings.bounce
    if buffer_n_m := settings.stop_stiffness:
        mechanics.buffer_n_m = buffer_n_m
        critical_n_s_m = 2 * math.sqrt(buffer_n_m * mass_kg)
        mechanics.buffer_n_s_m = _buffer_damping(settings.bounce) * critical_n_s_m
    substep_ns = _longest_substep_ns(settings, mass_kg)
    mechanics.substep_ns = min(substep_ns, _SUBSTEP_NS)
    mechanics.idle_substep_ns = substep_ns


def _longest_substep_ns(settings: SimSettings, mass_kg: float) -> int:
    friction, hum, sine = settings.friction, settings.hum, settings.load_sine
    # Just after a reversal, Dahl's friction is twice as stiff as from rest.
    dahl_n_m = 2 * friction.force / friction.distance if friction else 0.0
    cogging = settings.cogging
    cogging_n_m = math.tau * abs(cogging.force) / cogging.period if cogging else 0.0
    rates_rad_s = {
        "cogging": math.sqrt(cogging_n_m / mass_kg),
        "friction": math.sqrt(dahl_n_m / mass_kg),
        "stop_stiffness": math.sqrt((settings.stop_stiffness or 0.0) / mass_kg),
        "stiffness": math.sqrt(settings.stiffness / mass_kg),
        "drag": settings.drag / mass_kg,
        "hum": math.tau * hum.frequency if hum else 0.0,
        "load_sine": math.tau * sine.frequency if sine else 0.0,
    }
    key, rate_rad_s = max(rates_rad_s.items(), key=lambda entry: entry[1])
    if rate_rad_s * _SHORTEST_SUBSTEP_NS * 1e-9 > _SUBSTEP_RAD:
        raise DeviceError(
            f"`sim.{key}` acts on {mass_kg:g} kg at {rate_rad_s / math.tau:.3g} Hz, "
            "which is too fast to simulate",
            "make it softer or slower, or leave it out",
        )
    return min(_to_ns(_SUBSTEP_RAD / max(rate_rad_s, 1.0)), _IDLE_SUBSTEP_NS)


def _buffer_damping(bounce: float) -> float:
    """The damping ratio, at most 1, at which a buffer that cannot pull gives back `bounce`."""
    angles = np.linspace(1e-6, math.pi / 2, 1000)
    return float(np.interp(bounce, np.exp(-2 * angles / np.tan(angles)), np.cos(angles)))
