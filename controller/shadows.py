"""A user's own `controller.py`, `hal.py` or `sim.py` hides our package of that name.

This imports none of the three. A wheel also carries it as `_settle_start`, so that the `settle`
command can name even a file that hides `controller`.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

# A file that each of our packages has, and a user's will not.
_HALLMARKS = {"controller": "shadows.py", "hal": "registry.py", "sim": "emulators"}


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
                "  Remedy: rename it, or take its folder off Python's path (`python -P` does that "
                "for a script's folder; otherwise look at PYTHONPATH)",
                name=package,
                path=str(own),
            )


def start() -> None:
    """The installed script."""
    try:
        check_not_hidden()
    except ImportError as error:
        print(f"settle: {error}", file=sys.stderr)
        sys.exit(2)
    import_module("controller.cli.main").run()
