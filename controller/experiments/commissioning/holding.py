"""The soft gains under which an unknown rig is measured. The user's own may be unstable on it."""

import math
from dataclasses import dataclass, replace

from controller.config.load import load_config
from controller.config.model import Config, Notch
from controller.design.formulae import formula_ratio
from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG
from controller.design.velocity_loop import velocity_loop_rad_s
from controller.identification.plant import PlantModel
from controller.kernel.laws.ipd import Ipd
from controller.systems.law import Poles
from controller.systems.linear import Complexes, Linear, Mode, Plant

UNKNOWN_DELAY_S = 1e-3
_CANCELLED = ("dead_band", "amplifier_offset", "friction", "sticking")
UNCANCELLED = dict.fromkeys([*(f"plant.{key}" for key in _CANCELLED), "controller.cancel"])
# Stiffer would let in more resonances; softer would let a load push the slider too far.
_STIFFEST_POLE_RAD_S = 25.0
_LISTENING_POLE_RAD_S = 4.0  # At half the mass, a mode of 15 Hz then grows by e in 0.2 s at most.
_SOFTEST_POLE_RAD_S = 0.1
_POLE_TIMES_LAG = 0.1
_SOFTER = 2.5
_NOTCH_OVER_POLE = 11  # Any nearer, and a notch would take the phase margin.


@dataclass(frozen=True)
class Hold:
    """IPD with a triple pole for a free mass. A spring or drag only makes that safer."""

    period_s: float
    plant_gain: float
    delay_s: float
    pole_rad_s: float
    notch: Notch | None = None
    velocity_loop_rad_s: float = math.inf  # the most that the rig's modes allow

    @classmethod
    def for_config(cls, config: Config, link_delay_s: float, *modes: Mode) -> "Hold":
        """Sound for half to double the mass, with a millisecond more of delay."""
        rig = LoopModel.of(config, link_delay_s)
        return cls._sound_on(replace(rig, modes=(*rig.modes, *modes)), 2.0, UNKNOWN_DELAY_S)

    @classmethod
    def for_model(cls, model: PlantModel) -> "Hold":
        """For a rig that is roughly known. Its spring and drag may be friction, and give way."""
        rig = model.for_design()
        hold = cls._sound_on(rig, 1.3, 0.0)
        return replace(
            hold, velocity_loop_rad_s=velocity_loop_rad_s(replace(rig, notch=hold.notch))
        )

    @classmethod
    def _sound_on(cls, rig: LoopModel, gain_error: float, more_delay_s: float) -> "Hold":
        rig = replace(rig, spring_per_s2=0.0, drag_per_s=0.0)
        pole_rad_s = _POLE_TIMES_LAG / (rig.delay_s + more_delay_s + rig.period_s)
        pole_rad_s = min(pole_rad_s, _STIFFEST_POLE_RAD_S)
        rigs = [
            replace(rig, plant_gain=rig.plant_gain * error, delay_s=rig.delay_s + late_s)
            for error in (gain_error, 1 / gain_error)
            for late_s in {0.0, more_delay_s}
        ]
        worst = sorted(rig.modes, key=lambda m: -abs(m.gain) / (m.damping * m.frequency_hz**2))[:2]
        notches = [
            Notch(frequency=mode.frequency_hz)
            for mode in worst
            if 0.1 <= mode.frequency_hz <= 0.4 / rig.period_s
        ]
        while pole_rad_s > _SOFTEST_POLE_RAD_S:
            for notch in [rig.notch, *notches]:
                hold = cls(rig.period_s, rig.plant_gain, rig.delay_s, pole_rad_s, notch)
                if all(map(hold._is_sound_on, rigs)):
                    return hold
            pole_rad_s /= 1.4
        return cls(rig.period_s, rig.plant_gain, rig.delay_s, _SOFTEST_POLE_RAD_S)

    @property
    def listening(self) -> "Hold":
        """So soft that it hardly feeds even the lowest mode, while that is being listened for."""
        return replace(self, pole_rad_s=min(self.pole_rad_s, _LISTENING_POLE_RAD_S))

    def is_ringing(self, frequency_hz: float) -> bool:
        """Whether a swing is too quick to be the hold's own."""
        return math.tau * frequency_hz > 5 * self.pole_rad_s

    def calmed(self, ringing_hz: float) -> "Hold":
        """For a loop that rings: a notch if that is a mode, or else softer gains."""
        ratio = math.tau * ringing_hz / self.pole_rad_s
        if self.notch or not self.is_ringing(ringing_hz) or ringing_hz > 0.4 / self.period_s:
            return replace(self, pole_rad_s=max(self.pole_rad_s / _SOFTER, _SOFTEST_POLE_RAD_S))
        pole_rad_s = self.pole_rad_s * min(ratio / _NOTCH_OVER_POLE, 1.0)
        return replace(self, pole_rad_s=pole_rad_s, notch=Notch(frequency=ringing_hz))

    def applied_to(self, config: Config) -> Config:
        """In place of the config's own law, spec, gains and plant."""
        return load_config(
            config,
            {
                "plant.mass": config.plant.mass * config.plant.gain / self.plant_gain,
                "plant.delay": self.delay_s,
                "plant.stiffness": None,
                "plant.drag": None,
                "plant.resonance": None,
                "plant.modes": None,
                **UNCANCELLED,
                "controller.law": "ipd",
                "controller.spec": {"settling_time": formula_ratio(3, 5) / self.pole_rad_s},
                "controller.gains": {},
                "controller.velocity_filter": self._filter_s,
                "controller.notch": self.notch and self.notch.model_dump(),
            },
        )

    def yields_m_per_v(self, s: Complexes, rig: PlantModel | None = None) -> Complexes:
        """How far a test signal moves the held slider: a free mass, unless `rig` is given."""
        free = LoopModel(self.period_s, self.plant_gain, self.delay_s, self._filter_s, self.notch)
        plant = rig.response(s) if rig else free.plant(s)
        return plant / (1 + plant * free.feedback(self._linear, s))

    def _is_sound_on(self, rig: LoopModel) -> bool:
        held = replace(rig, velocity_filter_s=self._filter_s, notch=self.notch)
        found = margins(held, self._linear)
        return found.phase_margin_deg >= SOUND_PHASE_MARGIN_DEG and found.gain_margin_up > 1.3

    @property
    def _linear(self) -> Linear:
        free = Plant(self.period_s, self.plant_gain)
        return Ipd.place(Poles(3, self.pole_rad_s), free, None).linear(free)

    @property
    def _filter_s(self) -> float:
        """Rolls off at four times the crossover, so that the loop hardly feeds a resonance."""
        return 1 / (12 * self.pole_rad_s)
