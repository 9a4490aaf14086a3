"""The measurement itself, in one stretch: hold softly, check the direction, shake."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.load import load_config
from controller.config.model import Config
from controller.errors import RefusedError
from controller.experiments.commissioning.direction import Answer
from controller.experiments.commissioning.direction_check import DirectionCheck
from controller.experiments.commissioning.excitation import Multisine
from controller.experiments.commissioning.holding import holding_config, holding_pole_rad_s
from controller.experiments.commissioning.margins import own_gains
from controller.experiments.commissioning.plant import PlantModel
from controller.experiments.commissioning.quality import BUSY_PC, Estimate, Flaw, estimate
from controller.experiments.commissioning.record import Signals
from controller.experiments.commissioning.result import Identification
from controller.experiments.commissioning.swap import swap
from controller.experiments.commissioning.tape import Tape
from controller.runs.run import Run
from controller.runtime import program
from controller.runtime.block import TABLE_LENGTH
from controller.runtime.program import Instruction
from controller.runtime.session import Session
from hal.units import format_quantity

# Soft gains yield further to a load. This rides out what the default design does.
_FOLLOWING_M = 300e-6
_GENTLE_M_S2 = 0.25
_REPEATS = 8
_LOOKS_PER_REPEAT = 25
_PLANNED_SHARE = 0.6  # of the excursion: the model is still rough
_WARY_SHARE = 0.25
_MOST_ATTEMPTS = 3
_SOFTER = 2.5
_SOUND_GAIN_ERROR = 2.5


@dataclass(frozen=True)
class Bounds:
    """The test signal's peak, and how far it may take the slider."""

    amplitude_v: float
    excursion_m: float


class Probe:
    """Make one in an open session; `measure` once it records, with `tape` among the sinks."""

    def __init__(self, session: Session, config: Config, bounds: Bounds) -> None:
        self._session, self._config = session, config
        self._period_s = config.loop.period_ns * 1e-9
        self.link_delay_s = session.rig.link_delay_s(self._period_s)
        self.tape = Tape(session.block)
        self.direction = DirectionCheck(session, self.tape)
        self._own_gains = own_gains(config, self.link_delay_s)
        self._pole_rad_s = holding_pole_rad_s(config, self.link_delay_s)
        self._hold(config)
        self.bounds = Bounds(bounds.amplitude_v, self._room_m(bounds.excursion_m))
        self._holding_v = self._amplitude_v = self._excursion_m = self._stall_s = 0.0

    @property
    def planned_s(self) -> float:
        """Unless a second, stronger pass is needed."""
        return (_REPEATS + 3) * self._multisine().repeat_s

    def plan(self) -> str:
        return (
            "hold the slider with soft gains, nudge it to check the direction, and shake it with "
            f"up to {format_quantity(self.bounds.amplitude_v, 'V', 3)} within "
            f"±{format_quantity(self.bounds.excursion_m, 'm', 3)} for "
            f"{self.planned_s:.2g} to {2 * self.planned_s:.2g} s"
        )

    def measure(self, run: Run) -> Identification:
        """Leaves the slider held. Raises StretchEndedError, also for reversed polarity."""
        check = self.direction
        answer = check.perform(
            self._pole_rad_s, self.bounds.amplitude_v, _PLANNED_SHARE * self.bounds.excursion_m
        )
        self._amplitude_v, self._excursion_m = check.push_v, check.moved_m
        found = Estimate(flaw=answer) if isinstance(answer, Flaw) else self._survey(answer)
        return Identification(
            run,
            self._config,
            self._own_gains,
            found,
            self._holding_v,
            self._amplitude_v,
            self._excursion_m,
        )

    def _hold(self, config: Config) -> Instruction:
        holding = holding_config(config, self._pole_rad_s)
        instruction = self._session.retuning(holding)
        if config.safety.following_error or self._session.limits.following_m >= _FOLLOWING_M:
            return instruction
        wider = load_config(holding, {"safety.following_error": _FOLLOWING_M})
        return self._session.retuning(wider)

    def _room_m(self, wanted_m: float) -> float:
        session = self._session
        session.check_target(session.position_m)
        low_m, high_m = self._config.limits.travel
        room_m = min(session.position_m - low_m, high_m - session.position_m)
        if room_m < min(wanted_m, 0.1 * (high_m - low_m)):
            raise RefusedError(
                f"the slider is within {format_quantity(wanted_m, 'm')} of limits.travel, which "
                "leaves no room to shake it",
                "centre the slider by hand",
            )
        return min(wanted_m, room_m, self._config.safety.following_error or math.inf)

    def _survey(self, answer: Answer) -> Estimate:
        """Gently first. Harder only if that is not enough; softer gains if the slider strays."""
        config = self._config
        mass_kg = config.plant.mass * config.plant.gain / answer.plant_gain
        rough_config = load_config(config, {"plant.mass": mass_kg, "plant.delay": answer.delay_s})
        rough = PlantModel(self._period_s, answer.plant_gain, answer.delay_s)
        # Less is unknown now, so only a much longer delay than was allowed for softens the gains.
        self._pole_rad_s = min(self._pole_rad_s, 1.5 * holding_pole_rad_s(rough_config, 0.0))
        if 1 < rough.gain / config.plant.gain < _SOUND_GAIN_ERROR:
            # The present gains are the stiffer, and safe: let them take up the load.
            self._session.perform([program.wait(8 / self._pole_rad_s)])
        found = self._gentle_pass(rough_config, rough)
        if found.is_sharp or found.response is None:
            return found
        gentle = self._amplitude_v, self._excursion_m
        most_v = self._come_to_rest(rough_config)
        if most_v > 1.5 * self._amplitude_v:
            harder = self._pass(rough, most_v, 1.0)
            if harder.fit or (harder.response and not found.fit):
                return harder
        self._amplitude_v, self._excursion_m = gentle
        return found

    def _gentle_pass(self, rough_config: Config, rough: PlantModel) -> Estimate:
        softened, gentle_v = False, _GENTLE_M_S2 / rough.gain
        for attempt in range(_MOST_ATTEMPTS):
            most_v = self._come_to_rest(rough_config)
            # So gentle a signal takes the slider far only if these gains feed a resonance.
            share = _WARY_SHARE if attempt == 0 and gentle_v < most_v / 3 else 1.0
            found = self._pass(rough, min(gentle_v, most_v), share)
            if found.response or (softened and not self._just_stalled()):
                break
            if not self._just_stalled():
                self._pole_rad_s, softened = self._pole_rad_s / _SOFTER, True
        return found

    def _pass(self, rough: PlantModel, amplitude_v: float, share: float) -> Estimate:
        """It has no response if the slider strayed."""
        self._amplitude_v, multisine = amplitude_v, self._multisine()
        signals = self._shake(multisine, share)
        if signals is None:
            return Estimate(flaw=self._strayed())
        self._holding_v = _holding_v(signals, multisine)
        return estimate(signals, multisine, rough, self._config.encoder.resolution)

    def _just_stalled(self) -> bool:
        return self.tape.longest_gap_s(6 / self._pole_rad_s) > 0.2 / self._pole_rad_s

    def _multisine(self) -> Multisine:
        return Multisine.design(self._period_s, self._pole_rad_s, TABLE_LENGTH)

    def _come_to_rest(self, rough: Config) -> float:
        """Take up the load. Return the largest amplitude that keeps all the bounds."""
        session, multisine = self._session, self._multisine()
        last = program.wait(0.2 * multisine.repeat_s)
        session.perform(
            [
                *swap(session, lambda: self._hold(rough)),
                program.wait(0.6 * multisine.repeat_s),
                last,
            ]
        )
        holding_v = float(np.mean(self.tape.since(last.started_s)["output_v"]))
        low_v, high_v = session.rig.output_range_v
        per_volt_m = multisine.excursion_m_per_v(session.design.model, session.design.linear)
        # Through a stall the signal stands still, and so becomes a steady push.
        stall_s = self._stall_s = max(self._stall_s, self.tape.longest_gap_s(math.inf))
        thrown_m = (
            session.design.model.plant_gain * stall_s * (stall_s / 2 + 0.3 / self._pole_rad_s)
        )
        return min(
            self.bounds.amplitude_v,
            0.5 * min(high_v - holding_v, holding_v - low_v),
            _PLANNED_SHARE * self.bounds.excursion_m / max(per_volt_m, thrown_m),
        )

    def _shake(self, multisine: Multisine, share: float) -> Signals | None:
        """None if the slider strayed beyond this share of the excursion: that ends the signal."""
        session, repeat_s = self._session, multisine.repeat_s
        session.block.table[: len(multisine.table)] = multisine.table
        step_ns = multisine.slots_per_entry * self._config.loop.period_ns

        def fade_to(volts: float, fade_s: float) -> Instruction:
            table = {"table_length": len(multisine.table), "table_step_ns": step_ns}
            return program.inject(table_scale_v=volts, fade_s=fade_s, **table)

        self.tape.forget()
        self._excursion_m, total_s = 0.0, (_REPEATS + 1.5) * repeat_s
        session.perform([start := fade_to(self._amplitude_v, repeat_s)])
        seen_s = start.started_s
        while seen_s < start.started_s + total_s:
            session.perform([program.wait(repeat_s / _LOOKS_PER_REPEAT)])
            rows = self.tape.since(seen_s)
            seen_s = float(rows["time_s"][-1])
            strayed_m = float(np.max(np.abs(rows["position_m"] - rows["reference_m"])))
            self._excursion_m = max(self._excursion_m, strayed_m)
            if strayed_m > share * self.bounds.excursion_m:
                session.perform([program.inject()])
                return None
            done = min((seen_s - start.started_s) / total_s, 1.0)
            session.progress("measuring the frequency response", done)
        rows = self.tape.since(start.started_s + 1.45 * repeat_s)
        session.perform([fade_to(0.0, repeat_s / 4), program.wait(repeat_s / 4), program.inject()])
        return Signals.of(rows, self._period_s)

    def _strayed(self) -> Flaw:
        strayed = f"the slider strayed by more than {format_quantity(self.bounds.excursion_m, 'm')}"
        if self._just_stalled():
            return Flaw(f"{strayed} while this PC stalled", BUSY_PC)
        return Flaw(
            f"{strayed}, also under softer gains",
            "look for a varying load or a loose part; raise --excursion; for a known resonance, "
            "set controller.notch",
        )


def _holding_v(signals: Signals, multisine: Multisine) -> float:
    """The mean output, with the ends tapered so that the motion there does not count."""
    output_v = signals.output_v[: _REPEATS * multisine.slots]
    return float(np.average(output_v, weights=np.hanning(len(output_v))))
