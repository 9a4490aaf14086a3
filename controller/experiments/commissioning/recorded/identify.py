"""From a recording to a model, and to a config that holds only what was measured."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controller.axis.live import LiveAxis
from controller.config.load import Source
from controller.config.model import Config
from controller.config.save import claim_config, edited_bytes
from controller.experiments.analyze.request import checked_request
from controller.experiments.commissioning.quality import Flaw
from controller.experiments.commissioning.recorded.quality import fitted
from controller.experiments.commissioning.recorded.reading import TraceLike, read_recording
from controller.experiments.commissioning.recorded.result import TraceIdentification
from controller.experiments.procedure import Rig
from controller.support.arguments import Quantity
from controller.support.errors import InputError
from sim.settings import MOST_MODES


def identify_trace(
    source: Source,
    trace: TraceLike,
    command: str | None,
    position: str | None,
    span: tuple[Quantity | None, Quantity | None],
    output: str | os.PathLike[str] | None,
) -> TraceIdentification:
    config, file = source.validate(), None if output is None else Path(output)
    request = checked_request("m", start=span[0], end=span[1])
    if file:
        edited_bytes(source)  # Find out before the work.
    with claim_config(source, file) as write:
        recording = read_recording(trace, command, position, request, config)
        fit = fitted(recording)
        if isinstance(fit, Flaw):
            return TraceIdentification(recording, config, None, fit)
        found = TraceIdentification(recording, config, fit, None)
        if file:
            write(source.overridden(_plant_changes(found) | _mode_changes(found, fit.reach_hz)))
            found.file = file
    return found


def source_of(config: Rig) -> Source:
    if isinstance(config, LiveAxis):
        return config._source
    if isinstance(config, Config):
        return Source(overrides=config.model_dump(mode="json", exclude_unset=True))
    return Source.read(config)


def refuse_unused(arguments: Mapping[str, object], *, has_trace: bool) -> None:
    """Without its trace, a command that was meant for a file would move the slider."""
    for name, value in arguments.items():
        if value is not None and has_trace:
            raise InputError(f"{name} is for a rig, and a trace runs none", f"drop {name}")
        if value is not None:
            raise InputError(f"{name} is for a trace", f"name one with --trace, or drop {name}")


def _plant_changes(found: TraceIdentification) -> dict[str, Any]:
    plant, delay_s = found.config.plant, found.longest_delay_s
    measured = {
        "mass": (found.mass_kg, "kg"),
        "delay": (delay_s and round(delay_s * 1e6), "us"),
        "load": (found.load_n and round(found.load_n, 6) + 0, "N"),
        "dead_band": (found.dead_band_v, "V"),
        "friction.force": (found.friction_n or None, "N"),
        "friction.distance": (found.friction_distance_m, "m"),
    }
    for key, name, value, stated, unit in (
        ("stiffness", "spring", found.stiffness_n_m, plant.stiffness, "N/m"),
        ("drag", "drag", found.drag_n_s_m, plant.drag, "Ns/m"),
    ):
        if value or found._standing(name, stated) != stated:
            measured[key] = value, unit
    changes: dict[str, Any] = {
        f"plant.{key}": f"{value:.5g} {unit}"
        for key, (value, unit) in measured.items()
        if value is not None
    }
    # The measured friction is all that there is.
    stated_n = plant.friction_n + plant.sticking
    is_disproved = found._standing("friction", stated_n) != stated_n
    if plant.sticking and (found.friction_n or is_disproved):
        changes["plant.sticking"] = None
    if plant.friction and is_disproved:
        changes["plant.friction"] = None
    return changes


def _mode_changes(found: TraceIdentification, reach_hz: float) -> dict[str, Any]:
    """A stated mode beyond the record's reach has not been disproved."""
    plant, nyquist_hz = found.config.plant, found.config.loop.rate / 2
    seen = [(m.frequency_hz, m.damping, m.gain) for m in found.resonances]
    highest_hz = max([reach_hz, *(1.2 * hz for hz, _, _ in seen)])
    kept = [(m.frequency, m.damping, m.gain) for m in plant.all_modes if m.frequency > highest_hz]
    if not seen and len(kept) == len(plant.all_modes):
        return {}
    modes = [
        {"frequency": f"{hz:.5g} Hz", "damping": float(f"{z:.3g}"), "gain": float(f"{g:.4g}")}
        for hz, z, g in seen + kept
        if hz < nyquist_hz
    ]
    changes = {"plant.modes": modes[:MOST_MODES] or None}
    return changes | ({"plant.resonance": None} if plant.resonance else {})
