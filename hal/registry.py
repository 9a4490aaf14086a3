"""Drivers are found through the entry-point groups `settle.encoders` and `settle.coils`."""

import sys
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from hal.driver import Coil, Encoder
from hal.errors import DeviceError, suggest


def encoder_class(name: str) -> type[Encoder]:
    driver: type[Encoder] = _load("encoder", name)
    return driver


def coil_class(name: str) -> type[Coil]:
    driver: type[Coil] = _load("coil", name)
    return driver


@cache
def _load(role: str, name: str) -> Any:
    found = entry_points(group=f"settle.{role}s")
    if not found:
        raise DeviceError("no drivers are registered", "install settle with pip, then run it")
    if name not in found.names:
        raise DeviceError(f"there is no {role} driver {name!r}", suggest(name, found.names))
    try:
        return found[name].load()
    except (ImportError, AttributeError) as error:
        package, dot, _ = found[name].module.partition(".")
        if dot and (own := sys.modules.get(package)) and not hasattr(own, "__path__"):
            reason = f"{own.__file__} hides the package `{package}` of the {role} driver {name!r}"
            raise DeviceError(reason, "rename that file") from error
        raise DeviceError(
            f"the {role} driver {name!r} does not load: {error}", "reinstall its package"
        ) from error
