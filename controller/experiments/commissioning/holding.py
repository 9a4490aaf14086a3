"""The soft gains under which an unknown rig is measured. The user's own may be unstable on it."""

from dataclasses import replace

from controller.config.load import load_config
from controller.config.model import Config
from controller.design.formulae import formula_ratio
from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG
from controller.kernel.laws.ipd import Ipd
from controller.law import Poles

UNKNOWN_DELAY_S = 1e-3
_GAIN_ERRORS = (0.5, 2.0)
# Stiffer would let in more resonances; softer would let a load push the slider too far.
_STIFFEST_POLE_RAD_S = 25.0
_SOFTEST_POLE_RAD_S = 0.1
_POLE_TIMES_LAG = 0.04


def holding_pole_rad_s(config: Config, link_delay_s: float) -> float:
    """A triple pole that is sound for half to double the mass, with a millisecond more of delay."""
    model = LoopModel.of(config, link_delay_s)
    delay_s = model.delay_s + UNKNOWN_DELAY_S
    pole_rad_s = min(_STIFFEST_POLE_RAD_S, _POLE_TIMES_LAG / (delay_s + model.period_s))
    while pole_rad_s > _SOFTEST_POLE_RAD_S:
        gains = Ipd.place(Poles(3, pole_rad_s), model, None).linear(model)
        held = replace(model, velocity_filter_s=_filter_s(pole_rad_s))
        rigs = [
            replace(held, plant_gain=error * model.plant_gain, delay_s=late_s)
            for error in _GAIN_ERRORS
            for late_s in (model.delay_s, delay_s)
        ]
        if all(margins(rig, gains).phase_margin_deg >= SOUND_PHASE_MARGIN_DEG for rig in rigs):
            return pole_rad_s
        pole_rad_s /= 1.5  # A known resonance or a notch is in the way.
    return _SOFTEST_POLE_RAD_S


def holding_config(config: Config, pole_rad_s: float) -> Config:
    """`config` with that triple pole in place of its own law, spec and gains."""
    return load_config(
        config,
        {
            "controller.law": "ipd",
            "controller.spec": {"settling_time": formula_ratio(3, 5) / pole_rad_s},
            "controller.gains": {},
            "controller.velocity_filter": _filter_s(pole_rad_s),
        },
    )


def _filter_s(pole_rad_s: float) -> float:
    """Rolls off at four times the crossover, so that the loop hardly feeds a resonance."""
    return 1 / (12 * pole_rad_s)
