"""A config for the rig as it was identified: its plant, a notch if one helps, and exact gains."""

from dataclasses import asdict, astuple, dataclass, replace
from itertools import product
from operator import attrgetter
from typing import Any

from controller.config.load import load_config
from controller.config.model import Config
from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.design.placement import place
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG
from controller.experiments.commissioning.holding import UNCANCELLED
from controller.experiments.commissioning.margins import Controller, MeasuredLoop
from controller.experiments.commissioning.result import Identification
from controller.identification.fit import MOST_MODES
from controller.kernel.laws.smc import PAPER_K
from controller.runtime.limits import continuous_v
from controller.support.errors import RefusedError
from controller.systems.law import Law, UnreachableError, law_class

OBSERVER = "observer"  # the law that damps modes, and so needs no notch
# A loop that stays this far from −1 has 6 dB of gain margin, and needs nothing more.
_AMPLE_CLEARANCE = 0.5
_LEAST_CLEARANCE = 0.3
_HARMLESS_PEAK = 0.5
_OFF_CENTRE = 0.2  # of a dead band. The ranges that it is fitted in tell no smaller shift.
_KICK_SHARE = 0.1  # of the continuous current
_FILTER_TIMES_CROSSOVER = 0.2  # This costs 11° of phase margin.
_NOTCH_WIDTHS = (0.5, 1.0, 2.0)
_LONGER = (1.25, 1.5, 2, 3, 5, 10, 20)


@dataclass(frozen=True)
class Proposal:
    """Gains that are sound on the measured rig. `changes` turn the user's config into `config`."""

    changes: dict[str, Any]
    config: Config
    loop: MeasuredLoop
    merit: float

    def with_changes(self, more: dict[str, Any]) -> "Proposal":
        return replace(self, changes=self.changes | more, config=load_config(self.config, more))


def plant_changes(found: Identification) -> dict[str, Any]:
    """The overrides that put the measurement into `plant`."""
    config, model, mass_kg = found.config, found.model, found.mass_kg
    if not (model and mass_kg and found.response):
        raise ValueError("a poor measurement gives no plant")
    plant = config.plant
    changes: dict[str, Any] = {
        "plant.mass": f"{mass_kg:.5g} kg",
        "plant.delay": f"{max(model.delay_s, 0.0) * 1e6:.0f} us",
        "plant.load": f"{round((found.load_n or 0.0) / mass_kg, 5) * mass_kg + 0:.5g} N",
        "plant.stiffness": f"{model.spring_per_s2 * mass_kg:.5g} N/m",
        "plant.drag": float(f"{model.drag_per_s * mass_kg:.4g}"),
    }
    modes = [_mode_entry(*astuple(mode)) for mode in found.resonances]
    # What was stated beyond the measurement's reach has not been disproved.
    highest_hz = max([found.response.reach_hz, *(1.2 * m.frequency_hz for m in found.resonances)])
    unseen = [mode for mode in plant.all_modes if mode.frequency > highest_hz]
    modes += [_mode_entry(mode.frequency, mode.damping, mode.gain) for mode in unseen]
    modes = modes[:MOST_MODES]
    if len(modes) == 1 or plant.resonance:
        changes["plant.resonance"] = modes[0] if len(modes) == 1 else None
    if len(modes) > 1 or plant.modes:
        changes["plant.modes"] = modes if len(modes) > 1 else None
    if found.run.info["rig"]["simulated"] and config.sim.mass is None:
        changes["sim.mass"] = f"{config.plant.mass!r} kg"  # Or it would follow `plant.mass`.
    return changes


def _cancelling_changes(found: Identification) -> dict[str, Any]:
    """The dead band and the friction. A key that is stated, and was not found, goes."""
    config, fit = found.config, found.estimate.fit
    changes: dict[str, Any] = {
        key: None for key in UNCANCELLED if attrgetter(key)(config) not in (0, None, ())
    }
    if fit and (dead_band_v := fit.sizes.get("dead band")):
        changes["plant.dead_band"] = f"{1e3 * dead_band_v:.4g} mV"
        if abs(fit.dead_band_centre_v) > _OFF_CENTRE * dead_band_v:
            changes["plant.amplifier_offset"] = f"{-1e3 * fit.dead_band_centre_v:.3g} mV"
    if fit and (friction := fit.friction):
        sticking_n, sliding_n = (volts * config.plant.newtons_per_volt for volts in friction[:2])
        if sticking_n:
            changes["plant.sticking"] = f"{sticking_n:.4g} N"
        if sliding_n:
            distance = f"{1e6 * max(friction.distance_m, 1e-9):.3g} um"
            changes["plant.friction"] = {"force": f"{sliding_n:.4g} N", "distance": distance}
    return changes


def _mode_entry(frequency_hz: float, damping: float, gain: float) -> dict[str, Any]:
    rounded = {"damping": float(f"{damping:.3g}"), "gain": float(f"{gain:.4g}")}
    return {"frequency": f"{frequency_hz:.5g} Hz", **rounded}


def propose(found: Identification, link_delay_s: float, slower: float = 1.0) -> Proposal | None:
    """The plainest sound design, or the one with the most room; None if none is sound."""
    controller = found.config.controller
    changes = plant_changes(found) | _cancelling_changes(found)
    if not controller.spec.is_exact:
        changes["controller.spec.method"] = "exact"
    if controller.spec.correction != 1:
        changes["controller.spec.correction"] = None
    if slower != 1:
        changes["controller.spec.settling_time"] = slower * controller.spec.settling_time
    notches: list[dict[str, Any]] = [{}]
    if controller.law != OBSERVER:
        notches += [
            {"controller.notch": {"frequency": f"{mode.frequency_hz:.5g} Hz", "width": width}}
            for mode in found.resonances[:2]
            if mode.frequency_hz <= 0.4 * found.config.loop.rate
            for width in _NOTCH_WIDTHS
        ]
    best = None
    for k, notch in product(_slopes(found), notches):
        proposal = _design(found, changes | notch, k, link_delay_s)
        if proposal and (best is None or proposal.merit > best.merit):
            best = proposal
        if best and best.merit >= _AMPLE_CLEARANCE:
            break
    return best and _quietened(found, best, link_delay_s)


def _quietened(found: Identification, proposal: Proposal, link_delay_s: float) -> Proposal:
    """With a longer velocity filter, if each count would kick the coil hard and so heat it."""
    config, controller = proposal.config, proposal.config.controller
    model = LoopModel.of(config, link_delay_s)
    kd = law_class(controller.law)(**controller.gains.stated).linear(model).kd
    count_m = config.encoder.resolution + 3 * found.run.info["rig"]["noise_m"]
    filter_s = kd * count_m / (_KICK_SHARE * continuous_v(config)) - model.period_s
    filter_s = min(filter_s, _FILTER_TIMES_CROSSOVER / (model.plant_gain * kd))
    if controller.velocity_filter is not None or filter_s < 2 * model.velocity_filter_s:
        return proposal
    changes = proposal.changes | {"controller.velocity_filter": f"{1e6 * filter_s:.0f} us"}
    quieter = _design(found, changes, controller.free_gain, link_delay_s)
    return quieter if quieter and quieter.merit > 0.9 * proposal.merit else proposal


def corrected(
    found: Identification, proposal: Proposal, measured_s: float, slope: float, link_delay_s: float
) -> Proposal | None:
    """The paper's (2.8): scale the loop's time by the wanted settling time over the measured.

    The settling time goes as the loop's time to the power of `slope`, which is 1 for a free mass.
    """
    controller = proposal.config.controller
    ratio = controller.spec.settling_time / measured_s
    correction = controller.spec.correction * ratio ** (1 / slope)
    if not 0.25 <= correction <= 4:
        return None
    changes = proposal.changes | {"controller.spec.correction": round(correction, 5)}
    return _design(found, changes, controller.free_gain, link_delay_s)


def with_friction_scaled(proposal: Proposal, factor: float) -> Proposal:
    plant = proposal.config.plant
    changes: dict[str, Any] = {}
    if plant.sticking:
        changes["plant.sticking"] = f"{factor * plant.sticking:.4g} N"
    if plant.friction:
        stated = proposal.changes["plant.friction"]
        changes["plant.friction"] = stated | {"force": f"{factor * plant.friction_n:.4g} N"}
    return proposal.with_changes(changes)


def cancelling(
    found: Identification, proposal: Proposal, tones_hz: list[float], link_delay_s: float
) -> Proposal | None:
    """With as many of these tones as leave it sound. None if that is none."""
    best, kept, free_gain = None, list[str](), proposal.config.controller.free_gain
    for tone_hz in tones_hz:
        changes = proposal.changes | {"controller.cancel": [*kept, f"{tone_hz:g} Hz"]}
        if better := _design(found, changes, free_gain, link_delay_s):
            best, kept = better, changes["controller.cancel"]
    return best


def reachable_time_s(found: Identification, link_delay_s: float) -> float | None:
    """A longer settling time, for which there is a sound design."""
    asked_s = found.config.controller.spec.settling_time
    longer = (factor for factor in _LONGER if factor * asked_s <= 100)
    return next((f * asked_s for f in longer if propose(found, link_delay_s, f)), None)


def with_observer(found: Identification, link_delay_s: float) -> Proposal | None:
    changes = {"controller.law": OBSERVER, "controller.gains": None, "controller.notch": None}
    proposal = propose(replace(found, config=load_config(found.config, changes)), link_delay_s)
    return proposal and replace(proposal, changes=changes | proposal.changes)


def _slopes(found: Identification) -> list[float | None]:
    """The sliding mode's K: the config's own first, then the design's choice, then a softer one."""
    controller = found.config.controller
    if controller.law != "smc" or found.plant_gain is None:
        return [None]
    soft = 350 / (found.plant_gain * controller.spec.settling_time**2)  # inner loop: 3.7 poles
    stated = [controller.gains.k] if controller.gains.k not in (None, PAPER_K) else []
    return [*stated, None, float(f"{soft:.3g}")]


def _design(
    found: Identification, changes: dict[str, Any], k: float | None, link_delay_s: float
) -> Proposal | None:
    config = load_config(found.config, changes | {"controller.gains": {}})
    law, spec, model = (
        config.controller.law,
        config.controller.spec,
        LoopModel.of(config, link_delay_s),
    )
    try:
        exact = place(law, spec, model, k)
    except UnreachableError:
        return None
    values = {name: float(f"{value:.7g}") for name, value in asdict(exact).items()}
    gains: Law = law_class(law)(**values)
    controller = Controller(gains, model, config.controller.cancel)
    try:
        loop, linear = found.loop_with(controller), controller.linear
    except RefusedError:
        return None
    phase_margin_deg = min(loop.margins.phase_margin_deg, margins(model, linear).phase_margin_deg)
    if phase_margin_deg < SOUND_PHASE_MARGIN_DEG or loop.clearance < _LEAST_CLEARANCE:
        return None
    # A peak that is stable only by its phase is the less safe: a mode moves with the payload.
    exposed = any(loop.peak_near(mode.frequency_hz) > _HARMLESS_PEAK for mode in found.resonances)
    merit = min(loop.clearance, _AMPLE_CLEARANCE) * (0.8 if exposed else 1.0)
    changes = changes | {"controller.gains": values}
    return Proposal(changes, load_config(found.config, changes), loop, merit)
