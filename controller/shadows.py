"""A user's own `hal.py` or `sim.py` hides our package of that name. This imports neither."""

from importlib.util import find_spec
from pathlib import Path

# A file that each of our packages has, and a user's will not.
_HALLMARKS = {"hal": "registry.py", "sim": "emulators"}


def check_not_hidden() -> None:
    for package, hallmark in _HALLMARKS.items():
        try:
            spec = find_spec(package)
        except ValueError:  # A test's stand-in for the module has no spec.
            continue
        path = Path(spec.origin) if spec and spec.origin else None
        if path and not (path.stem == "__init__" and path.with_name(hallmark).exists()):
            own = path.parent if path.stem == "__init__" else path
            raise ImportError(
                f"{own} hides settle's package `{package}`\n"
                "  Remedy: rename it, or take its folder off Python's path",
                name=package,
                path=str(own),
            )
