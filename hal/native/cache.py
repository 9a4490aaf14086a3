"""Where compiled code is kept.

numba checks only the file of the function that it compiles, so it would serve stale code after an
edit to a helper or a constant. Here the folder's name is a hash of every file that the function's
module imports, so such an edit lands in an empty folder.
"""

import ast
import hashlib
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np

# These change the machine code, and numba's own cache does not tell them apart.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_UNUSED_FOR_S = 30 * 24 * 3600
_OWN_ROOT = Path(__file__).parents[2]
_OPTIONS_FILE = Path(__file__).with_name("shortcuts.py")


def cache_folder(module_name: str) -> Path | None:
    """A writable folder for the module's compiled code, or None if there is none to be had."""
    try:
        root = _cache_root()
        folder = root / _fingerprint(module_name)
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            _prune(root)
        folder.touch()
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _cache_root() -> Path:
    if chosen := os.environ.get("SETTLE_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "settle-compiled")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "settle-compiled")


def _prune(root: Path) -> None:
    for folder in root.iterdir():
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _UNUSED_FOR_S:
                shutil.rmtree(folder)


@cache
def _fingerprint(module_name: str) -> str:
    source = getattr(sys.modules.get(module_name), "__file__", None)
    if source is None:
        raise FileNotFoundError(module_name)
    path = Path(source)
    root = path.parents[module_name.count(".") + (path.name == "__init__.py")]
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    digest.update(repr([getattr(numba.config, name, None) for name in _SETTINGS]).encode())
    digest.update(_OPTIONS_FILE.read_bytes())  # A law imports nothing that leads there.
    seen, waiting = {path}, [path]
    while waiting:
        content, imported = _scan(waiting.pop(), root, module_name.partition(".")[0])
        digest.update(content)
        waiting += [file for file in imported if file not in seen]
        seen.update(imported)
    return digest.hexdigest()[:24]


@cache
def _scan(path: Path, root: Path, package: str) -> tuple[bytes, list[Path]]:
    """A file's content, and the files of settle or of `package` (under `root`) that it imports."""

    def locate(name: str) -> list[Path]:
        parts = name.split(".")
        if parts[0] == package or (root / f"{parts[0]}.py").is_file():
            return [root.joinpath(*parts)]
        return [_OWN_ROOT.joinpath(*parts)] if parts[0] in ("controller", "sim", "hal") else []

    content = path.read_bytes()
    stems: list[Path] = []
    for node in _statements(_parse_imports(content)):
        if isinstance(node, ast.Import):
            stems += [stem for alias in node.names for stem in locate(alias.name)]
        elif isinstance(node, ast.ImportFrom):
            name = node.module or ""
            relative = path.parents[max(node.level - 1, 0)].joinpath(*name.split("."))
            for stem in [relative] if node.level else locate(name):
                stems += [stem, *(stem / alias.name for alias in node.names)]
    return content, sorted({file for stem in stems for file in _files_of(stem)})


@cache
def _files_of(stem: Path) -> list[Path]:
    return [Path(file) for file in (f"{stem}.py", f"{stem}/__init__.py") if os.path.isfile(file)]  # noqa: PTH113


def _parse_imports(content: bytes) -> ast.AST:
    """Only as far as the last import, if that is whole: every start pays for this."""
    end = content.find(b"\n\n", max(content.rfind(b"import"), 0))
    with suppress(SyntaxError):
        return ast.parse(content[:end] if end >= 0 else content)
    return ast.parse(content)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """As `ast.walk`, without the expressions, which are most of a file and import nothing."""
    yield node
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, block, ()):
            yield from _statements(child)
