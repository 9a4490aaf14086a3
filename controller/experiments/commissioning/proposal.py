"""A config for the rig as it was identified: its plant, a notch if one helps, and exact gains."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from controller.config.load import load_config
from controller.config.model import Config
from controller.design.margins import Margins, margins
from controller.design.model import LoopModel
from controller.design.placement import UnreachableError, place
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG
from controller.experiments.commissioning.result import Identification
from controller.kernel.laws.smc import PAPER_K
from controller.law import Law, law_class
from controller.runtime.parameters import following_limit_m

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
    margins: Margins
    merit: float


def plant_changes(found: Identification) -> dict[str, Any]:
    """The overrides that put the measurement into `plant`."""
    config, mass_kg, delay_s = found.config, found.mass_kg, found.delay_s
    if mass_kg is None or delay_s is None or found.response is None:
        raise ValueError("a poor measurement gives no plant")
    changes: dict[str, Any] = {
        "plant.mass": f"{mass_kg:.5g} kg",
        "plant.delay": f"{delay_s * 1e6:.0f} us",
    }
    if found.resonances:
        mode = found.resonances[0]
        changes["plant.resonance"] = {
            "frequency": f"{mode.frequency_hz:.5g} Hz",
            "damping": float(f"{mode.damping:.3g}"),
            "gain": float(f"{mode.gain:.3g}"),
        }
    elif config.plant.resonance and config.plant.resonance.frequency < found.response.reach_hz:
        changes["plant.resonance"] = None
    if found.run.info["rig"]["simulated"] and config.sim.mass is None:
        changes["sim.mass"] = f"{config.plant.mass!r} kg"  # Or it would follow `plant.mass`.
    return changes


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
    if found.resonances and found.resonances[0].frequency_hz <= 0.4 * found.config.loop.rate:
        frequency = changes["plant.resonance"]["frequency"]
        notches += [
            {"controller.notch": {"frequency": frequency, "width": width}}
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
    loop, linear = found.loop_with(config, gains), gains.linear(model)
    phase_margin_deg = min(loop.margins.phase_margin_deg, margins(model, linear).phase_margin_deg)
    if phase_margin_deg < SOUND_PHASE_MARGIN_DEG or loop.clearance < _LEAST_CLEARANCE:
        return None
    # A peak that is stable only by its phase is the less safe: a mode moves with the payload.
    exposed = any(loop.peak_near(mode.frequency_hz) > _HARMLESS_PEAK for mode in found.resonances)
    merit = min(loop.clearance, _AMPLE_CLEARANCE) * (0.8 if exposed else 1.0)
    changes = changes | {"controller.gains": values}
    # At each enabling, the load moves the slider until the integral has taken it up.
    needed_m = following_limit_m(config, linear.kp, found.holding_v)
    if not found.config.safety.following_error and needed_m > following_limit_m(config, linear.kp):
        changes["safety.following_error"] = f"{math.ceil(needed_m * 1e6)} um"
    return Proposal(changes, load_config(found.config, changes), loop.margins, merit)
