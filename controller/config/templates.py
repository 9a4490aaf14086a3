"""The configs to start from: the starter, and those of `configs/`, which a wheel carries."""

from pathlib import Path

from controller.support.errors import InputError
from hal.errors import suggest

STARTER = "starter"
_HERE = Path(__file__).parent


def templates() -> dict[str, Path]:
    packed = _HERE / "configs"
    folder = packed if packed.is_dir() else _HERE.parents[1] / "configs"
    others = {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    return {STARTER: _HERE / "starter.yaml", **others}


def template_text(name: str = STARTER) -> str:
    known = templates()
    if not (path := known.get(name.lower().removesuffix(".yaml"))):
        raise InputError(f"there is no template {name!r}", suggest(name, known))
    return path.read_text(encoding="utf-8")
