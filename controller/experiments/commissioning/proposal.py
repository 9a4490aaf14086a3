"""A config for the rig as it was identified: its plant, a notch if one helps, and exact gains."""

from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

from controller.config.load import load_config
from controller.config.model import Config
from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.design.placement import place
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG
from controller.experiments.commissioning.margins import Controller, MeasuredLoop
from controller.experiments.commissioning.result import Identification
from controller.identification.fit import MOST_MODES
from controller.kernel.laws.smc import PAPER_K
from controller.systems.law import Law, UnreachableError, law_class

OBSERVER = "observer"  # the law that damps modes, and so needs no notch
# A loop that stays this far from −1 has 6 dB of gain margin, and needs nothing more.
_AMPLE_CLEARANCE = 0.5
_LEAST_CLEARANCE = 0.3
_HARMLESS_PEAK = 0.5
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
        "plant.load": f"{round(found.load_n or 0.0, 4) + 0:.5g} N",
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


def _mode_entry(frequency_hz: float, damping: float, gain: float) -> dict[str, Any]:
    rounded = {"damping": float(f"{damping:.3g}"), "gain": float(f"{gain:.4g}")}
    return {"frequency": f"{frequency_hz:.5g} Hz", **rounded}


def propose(found: Identification, link_delay_s: float, slower: float = 1.0) -> Proposal | None:
    """The plainest sound design, or the one with the most room; None if none is sound."""
    controller = found.config.controller
    changes = plant_changes(found)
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
    for k in _slopes(found):
        for notch in notches:
            proposal = _design(found, changes | notch, k, link_delay_s)
            if proposal and proposal.merit >= _AMPLE_CLEARANCE:
                return proposal
            if proposal and (best is None or proposal.merit > best.merit):
                best = proposal
    return best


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


def reachable_time_s(found: Identification, link_delay_s: float) -> float | None:
    """A longer settling time, for which there is a sound design."""
    asked_s = found.config.controller.spec.settling_time
    longer = (factor for factor in _LONGER if factor * asked_s <= 100)
    return next((f * asked_s for f in longer if propose(found, link_delay_s, f)), None)


def observer_would_serve(found: Identification, link_delay_s: float) -> bool:
    changes = {"controller.law": OBSERVER, "controller.gains": None, "controller.notch": None}
    return bool(propose(replace(found, config=load_config(found.config, changes)), link_delay_s))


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
    loop, linear = found.loop_with(Controller(gains, model)), gains.linear(model)
    phase_margin_deg = min(loop.margins.phase_margin_deg, margins(model, linear).phase_margin_deg)
    if phase_margin_deg < SOUND_PHASE_MARGIN_DEG or loop.clearance < _LEAST_CLEARANCE:
        return None
    # A peak that is stable only by its phase is the less safe: a mode moves with the payload.
    exposed = any(loop.peak_near(mode.frequency_hz) > _HARMLESS_PEAK for mode in found.resonances)
    merit = min(loop.clearance, _AMPLE_CLEARANCE) * (0.8 if exposed else 1.0)
    changes = changes | {"controller.gains": values}
    return Proposal(changes, load_config(found.config, changes), loop, merit)
