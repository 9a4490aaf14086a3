"""Holding an unknown rig and shaking it, with an eye on where the slider goes."""

import math
from dataclasses import dataclass

import numpy as np

from controller.axis.axis import Axis
from controller.config.load import load_config
from controller.config.model import Config
from controller.experiments.commissioning.bounds import Bounds
from controller.experiments.commissioning.holding import Hold
from controller.identification.excitation import Lines
from controller.identification.record import Signals
from controller.identification.response import REPEATS
from controller.identification.ringing import Swing, tapped_mode
from controller.metrics.response import Floats
from controller.runtime import program
from controller.runtime.program import Instruction
from controller.runtime.tape import Tape
from controller.systems.linear import Mode

BURST_REPEATS = REPEATS + 1.5  # with the fades
# Soft gains yield further to a load. This rides out what the default design does.
_FOLLOWING_M = 300e-6
_LEAST_SWING_M = 40e-6
_BORNE_DELAY_S = 6e-3  # beyond the stated one: half of the stiffest hold's delay margin
_LOOK_S = 0.01
_TAP_S = 0.002
# Above this band, or with less gain, a mode grows slowly enough for `come_to_rest`.
_LOW_MODES_HZ, _TELLING_GAIN, _LEAST_DAMPING = (12.0, 100.0), 0.2, 0.01
_DOUBLET_S, _LISTENING_S = 0.5 / _LOW_MODES_HZ[1], 3 / _LOW_MODES_HZ[0]
_MOST_GAIN_ERROR = 3.0
_DOUBLET_SHARE = 0.03  # of the excursion
_RINGING_SHARE = 0.005  # of the excursion


@dataclass(frozen=True)
class Stray:
    """The slider went too far, or was about to."""

    frequency_hz: float  # of its strongest motion just then; 0 if it only drifted
    stalled: bool  # the PC had just done so
    growing: bool = False  # by itself, with no test signal


class Shaker:
    """Its `tape` must be among the run's sinks."""

    def __init__(self, axis: Axis, config: Config, hold: Hold, bounds: Bounds) -> None:
        self._axis, self._session, self._config = axis, axis.session, config
        self.tape = Tape(axis.session)
        self.hold, self._widest_m = hold.listening, bounds.most_m
        self._following_m = max(_FOLLOWING_M, 3 * bounds.excursion_m)
        self._retuning()
        self.holding_v = self.rest_m = 0.0  # the means when it last came to rest
        self.restless_m = 0.0  # how far it still swung then
        self.stall_s = 0.0  # the longest so far
        self.peak_v = self.moved_m = 0.0  # the largest in any burst

    def take_hold(self, excursion_m: float, most_v: float) -> None:
        """Do this first. A reversed or a silent rig trips."""
        delay_s = self._axis.perform(self._retuning(), program.test_polarity()).delay_s
        if delay_s < self.hold.delay_s + _BORNE_DELAY_S:
            delay_s = self.hold.delay_s
        modes = self._low_modes(excursion_m, most_v)
        self.change_hold(Hold.for_config(self._config, delay_s, *modes))

    def _low_modes(self, excursion_m: float, most_v: float) -> list[Mode]:
        """One between the coil and the encoder, which the usual hold would feed too fast."""
        hold, config = self.hold, self._config
        tap_s = max(_DOUBLET_S, 2 * hold.period_s)
        tap_v = min(_DOUBLET_SHARE * excursion_m / (hold.plant_gain * tap_s**2), most_v)
        instructions = [start := program.wait(_LISTENING_S / 5)]
        for push_v, duration_s in ((tap_v, tap_s), (-tap_v, tap_s), (0.0, _LISTENING_S)):
            instructions += [program.inject(push_v), program.wait(duration_s)]
        self._axis.perform(*instructions)
        rows = self.tape.since(start.started_s)
        slots_s = np.arange(rows["time_s"][0], rows["time_s"][-1], hold.period_s)
        position_m = np.interp(slots_s, rows["time_s"], rows["position_m"])
        output_v = np.interp(slots_s, rows["time_s"], rows["output_v"])
        band_hz = _LOW_MODES_HZ[0], min(_LOW_MODES_HZ[1], 0.2 / hold.period_s)
        found = band_hz[0] < band_hz[1] and tapped_mode(
            position_m, output_v, hold.period_s, band_hz
        )
        frequency_hz, free, gain = found or (0.0, 0.0, 0.0)
        # Friction can mimic a mode, but then the slider does not answer as a free mass.
        is_free = 1 / _MOST_GAIN_ERROR < free / hold.plant_gain < _MOST_GAIN_ERROR
        is_stated = any(abs(frequency_hz / m.frequency - 1) < 0.15 for m in config.plant.all_modes)
        if is_stated or not is_free or not -2 * free < gain < -_TELLING_GAIN * hold.plant_gain:
            return []
        return [Mode(frequency_hz, _LEAST_DAMPING, gain / hold.plant_gain)]

    def widen(self, excursion_m: float) -> None:
        if 3 * excursion_m > self._following_m:
            self._following_m = 3 * excursion_m
            self.change_hold(self.hold)

    def change_hold(self, hold: Hold) -> None:
        self.hold = hold
        self._axis.perform(self._retuning())

    def come_to_rest(self, excursion_m: float, most_v: float) -> Stray | None:
        """Let the hold take up the load, after a tap that shows whether it feeds a resonance.

        That must be seen while it is small: a change of gains throws a ringing slider about.
        """
        session, hold, pole_rad_s = self._session, self.hold, self.hold.pole_rad_s
        least_m = max(_RINGING_SHARE * excursion_m, 2 * session.limits.still_m)
        tap_s = max(_TAP_S, hold.period_s)
        tap_v = min(0.015 * excursion_m * pole_rad_s / (hold.plant_gain * tap_s), most_v)
        self._axis.perform(program.inject(tap_v), program.wait(tap_s), start := program.inject())
        self._axis.perform(program.wait(1 / pole_rad_s))
        while self.tape.now_s < start.started_s + 12 / pole_rad_s:
            self._look(0.25 / pole_rad_s)
            age_s = self.tape.now_s - start.started_s
            # A mode rings quickly, and the loop around a long delay slowly.
            for within_s in sorted({min(n / pole_rad_s, age_s) for n in (3, 9)}, reverse=True):
                swing = self._swing(within_s)
                if swing.size_m > least_m and (ringing_hz := swing.growing_hz(age_s)):
                    return Stray(ringing_hz, stalled=False, growing=True)
            self.restless_m = swing.size_m
        rows = self.tape.since(self.tape.now_s - 2.5 / pole_rad_s)
        self.holding_v = float(np.mean(rows["output_v"]))
        self.rest_m = float(np.mean(rows["position_m"]))
        self.stall_s = max(self.stall_s, self.tape.longest_gap_s(math.inf))
        return None

    def burst(self, lines: Lines, table_v: Floats, most_m: float, stage: str) -> Signals | Stray:
        """Fade in, shake and fade out. The signal ends at once if it takes the slider `most_m`."""
        session, repeat_s = self._session, lines.repeat_s
        session.load_table(table_v)
        self.peak_v = max(self.peak_v, float(np.max(np.abs(table_v))))
        step_ns = lines.slots_per_entry * self._config.loop.period_ns

        def fade_to(scale: float, fade_s: float) -> Instruction:
            table = {"table_length": lines.entries, "table_step_ns": step_ns}
            return program.inject(table_scale_v=scale, fade_s=fade_s, **table)

        def watch(start: Instruction, duration_s: float) -> bool:
            self._axis.perform(start)
            seen_s = start.started_s
            while seen_s < start.started_s + duration_s:
                self._look(max(_LOOK_S, repeat_s / 100))
                rows = self.tape.since(seen_s)
                seen_s = float(rows["time_s"][-1])
                strayed_m = float(np.max(np.abs(rows["position_m"] - self.rest_m)))
                self.moved_m = max(self.moved_m, strayed_m)
                if strayed_m > most_m:
                    return False
                done = (seen_s - fade_in.started_s) / (BURST_REPEATS * repeat_s)
                session.progress(stage, min(done, 1.0))
            return True

        self.tape.forget()
        # A fade of one whole repeat leaves the slider with no drift.
        calm = watch(fade_in := fade_to(1.0, repeat_s), (REPEATS + 1.02) * repeat_s)
        calm = calm and watch(fade_to(0.0, repeat_s / 2), repeat_s / 2)
        self._axis.perform(program.inject())
        if not calm:
            return self._stray(most_m)
        rows = self.tape.since(fade_in.started_s + repeat_s)
        return Signals.of(rows, lines.period_s, REPEATS * lines.slots)

    def _look(self, after_s: float) -> None:
        """Wait, and give room to a slider that wanders, as it does across a dead band.

        Nothing steers it there, so it coasts, more slowly than the hold would move it.
        A push that is worth a trip moves it faster.
        """
        self._axis.perform(start := program.wait(after_s))
        rows = self.tape.since(start.started_s)
        off_m = float(np.max(np.abs(rows["position_m"] - rows["reference_m"])))
        speed_m_s = float(np.ptp(rows["position_m"])) / after_s
        if 2 * off_m > self._following_m and speed_m_s < off_m * self.hold.pole_rad_s:
            self.widen(min(off_m, self._widest_m / 3))

    def _retuning(self) -> Instruction:
        config, session = self._config, self._session
        holding = self.hold.applied_to(config)
        swap = session.retuning(holding, at_model=True)
        if not config.safety.following_error and session.limits.following_m < self._following_m:
            widened = load_config(holding, {"safety.following_error": self._following_m})
            swap = session.retuning(widened, at_model=True)
        limits = session.limits
        limits.velocity_loop_rad_s = min(limits.velocity_loop_rad_s, self.hold.velocity_loop_rad_s)
        # `come_to_rest` cures a growing swing, which the loop would trip on.
        limits.least_swing_m = max(limits.least_swing_m, _LEAST_SWING_M)
        return swap

    def _stray(self, most_m: float) -> Stray:
        pole_rad_s = self.hold.pole_rad_s
        stalled = self.tape.longest_gap_s(6 / pole_rad_s) > 0.2 / pole_rad_s
        swing = self._swing(6 / pole_rad_s)
        return Stray(swing.frequency_hz if swing.size_m > 0.3 * most_m else 0.0, stalled)

    def _swing(self, within_s: float) -> Swing:
        rows, period_s = self.tape.since(self.tape.now_s - within_s), self.hold.period_s
        slots_s = np.arange(rows["time_s"][0], rows["time_s"][-1] + period_s / 2, period_s)
        return Swing(np.interp(slots_s, rows["time_s"], rows["position_m"]), period_s)
