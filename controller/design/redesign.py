"""Fresh gains from the spec, in place of those that a config holds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from controller.config.load import ConfigLike, Source, load_config
from controller.config.model import Config
from controller.design.designer import Design, design_of
from controller.design.remedies import SOUND_PHASE_MARGIN_DEG
from controller.support.errors import RefusedError
from controller.systems.law import law_class


def design_loop(config: ConfigLike = None, overrides: Mapping[str, Any] | None = None) -> Design:
    """The gains that a config would run, with their predicted settling time and margins.

    Raises RefusedError, with the remedy, if the loop would be unstable.
    """
    return design_of(load_config(config, overrides))


def redesign_source(source: Source) -> tuple[Source, Design]:
    """The source with new gains among its overrides, ready for `save_config`."""
    block = source.data().get("controller")
    old = block.get("gains") if isinstance(block, dict) else None
    old = old if isinstance(old, dict) else {}
    bare = source.overridden({"controller.gains": None})
    config = bare.validate()
    free = law_class(config.controller.law).free_gain
    if free and old.get(free) is not None:
        config = bare.overridden({"controller.gains": {free: old[free]}}).validate()
    # A design writes all the gains, so one that stands alone is the user's.
    designed = set(old) >= set(law_class(config.controller.law).gain_names())
    design = redesign(config, insist=not designed or f"controller.gains.{free}" in source.overrides)
    design = replace(design, notes=(*design.notes, *_notes(source, design)))
    kept = {key: v for key, v in source.overrides.items() if not key.startswith("controller.gains")}
    written = replace(source, overrides=kept)
    return written.overridden({"controller.gains": rounded_gains(design)}), design


def _notes(source: Source, design: Design) -> list[str]:
    notes = []
    free = law_class(design.law).free_gain
    set_gains = {key for key in source.overrides if key.startswith("controller.gains")}
    if set_gains - {f"controller.gains.{free}"}:
        kept = f"; only {free.capitalize()} is kept" if free else ""
        notes.append(f"the gains come from the spec, in place of those set{kept}")
    if design.spec.correction != 1:
        notes.append(
            f"the design is for {design.spec.correction:g} × the settling time, by the "
            "spec.correction that `settle tune` found; after a change of spec, tune again"
        )
    return notes


def redesign(config: Config, link_delay_s: float = 0.0, *, insist: bool = False) -> Design:
    """Design from the spec alone, keeping only the law's free gain.

    One that an earlier design wrote may not suit the new spec. Unless the caller insists on it,
    `method: exact` then chooses another.
    """
    kept = config.controller.kept_gains
    fresh = load_config(config, {"controller.gains": {}})
    if not kept:
        return design_of(fresh, link_delay_s)
    keeping = load_config(config, {"controller.gains": kept})
    spec = config.controller.spec
    if insist or not spec.is_exact:
        return design_of(keeping, link_delay_s)
    try:
        design = design_of(keeping, link_delay_s)
    except RefusedError:
        return design_of(fresh, link_delay_s)
    rings = design.predicted_overshoot_percent > spec.overshoot + 0.01
    if rings or design.margins.phase_margin_deg < SOUND_PHASE_MARGIN_DEG:
        return design_of(fresh, link_delay_s)
    return design


def rounded_gains(design: Design) -> dict[str, float]:
    """To seven digits, as they are written to a file."""
    return {name: float(f"{value:.7g}") for name, value in design.gains.items()}
