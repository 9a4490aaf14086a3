"""The installed script. A wheel carries it outside the package, as `_settle_start`.

So it still runs, and can say why nothing else does, when a user's file hides `controller`.
"""

import sys
from importlib.util import find_spec
from pathlib import Path


def start() -> None:
    spec = find_spec("controller")
    try:
        if spec and spec.origin and not Path(spec.origin).with_name("shadows.py").exists():
            raise ImportError(
                f"{spec.origin} hides settle's package `controller`\n"
                "  Remedy: rename it, or take its folder off PYTHONPATH",
                name="controller",
            )
        from controller.cli.main import run
    except ImportError as error:
        if error.name not in ("controller", "hal", "sim"):
            raise
        print(f"settle: {error}", file=sys.stderr)
        sys.exit(2)
    run()
