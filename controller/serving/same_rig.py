"""What a client's config may change on a served axis: the design, and nothing of the rig."""

from collections.abc import Iterator
from typing import Any

from controller.axis.live import LiveAxis
from controller.config.load import Source
from controller.config.model import Config
from controller.runtime.preflight import check_load
from controller.support.errors import RefusedError

# `tune` writes these.
_DESIGN = ("controller.", "plant.", "homing.stroke")
# The drivers were opened with it, and the coil's heat is reckoned by it.
_RIG_ALL_THE_SAME = "plant.amplifier_gain"
_SIMULATED_AS_IN_PLANT = ("mass", "force_constant")


def on_the_same_rig(source: Source, axis: LiveAxis, name: str) -> Source:
    """`source`, fit to be the axis's own. Raises RefusedError if it describes another rig."""
    running, wanted = axis.config, source.validate()
    # A blank in `sim` follows `plant`, but a slider that is served keeps its mass.
    for key in _SIMULATED_AS_IN_PLANT if axis.simulated else ():
        true = getattr(running.simulation, key)
        if getattr(wanted.sim, key) is None and getattr(wanted.plant, key) != true:
            wanted = (source := source.overridden({f"sim.{key}": true})).validate()
    have, want = (_rig_of(config, axis.simulated) for config in (running, wanted))
    for key in {**have, **want}:
        if have.get(key) != want.get(key):
            raise RefusedError(
                f"{key} = {want.get(key)!r} is a change of rig: the axis `{name}` is served with "
                f"{have.get(key)!r}",
                "change only the design, in `controller` and `plant`; or serve the axis anew",
            )
    check_load(wanted, axis._session.rig)
    return source


def _rig_of(config: Config, is_simulated: bool) -> dict[str, Any]:
    blocks = config.model_dump(mode="json")
    blocks["sim"] = config.simulation.model_dump(mode="json") if is_simulated else {}
    blocks["the order of sensors"] = list(config.sensors)  # which is that of the columns
    keys = _flattened(blocks, "")
    return {k: v for k, v in keys if k == _RIG_ALL_THE_SAME or not k.startswith(_DESIGN)}


def _flattened(block: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in block.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
