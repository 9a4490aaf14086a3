"""Making a run folder, and its `run.json`."""

import errno
import json
import math
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from controller.runs.info import ESSENTIAL, FORMAT, RunInfo
from controller.support.errors import InputError, RefusedError, SaveError
from controller.support.files import nearest_existing, unreadable
from controller.support.output import Place, held, saving

SENSORS_FILE, REPORT_FILE = "sensors.png", "report.html"
INFO_FILE, SAMPLES_FILE, PLOT_FILE = "run.json", "samples.npy", "plot.png"
DEFAULT_PARENT = Path("runs")
RESTORE = "name a folder that settle wrote, or restore the file"

_SPARE_DISK_BYTES = 4 << 20
_RESERVED_INFO_BYTES = 32 << 10
_MOST_JSON_BYTES = 64 << 20


def check_folder(out: Path | None, needed_bytes: float = 0) -> None:
    """Refuse a folder that holds anything, cannot be written, or has no room."""
    try:
        if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out} already exists", "choose a new folder: no run is overwritten")
        nearest = nearest_existing(out or DEFAULT_PARENT)
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is not a folder that can be written", "use another --out")
        free_bytes = shutil.disk_usage(nearest).free
    except OSError as error:
        raise InputError(
            f"{out or DEFAULT_PARENT}: {error.strerror}", "use another --out"
        ) from None
    if needed_bytes + _SPARE_DISK_BYTES > free_bytes:
        raise RefusedError(
            f"the run needs {(needed_bytes + _SPARE_DISK_BYTES) / 1e6:,.0f} MB, and the disk of "
            f"{nearest} has {free_bytes / 1e6:,.0f} MB free",
            "shorten the run, " * bool(needed_bytes)
            + "free some room, or use --out on another disk",
        )


@contextmanager
def claim_folder(out: Path | None, kind: str, needed_bytes: float = 0) -> Iterator[Path]:
    """`out`, or else a new folder under `runs/` named by the time. If it stays empty, it goes."""
    check_folder(out, needed_bytes)
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(held(out))
            check_folder(out)  # Whoever held it until now has filled it.
        with saving(wanted := out or DEFAULT_PARENT):
            for missing in reversed([p for p in (wanted, *wanted.parents) if not p.exists()]):
                stack.callback(remove_if_empty, missing)
            wanted.mkdir(parents=True, exist_ok=True)
            if out is None:
                stack.callback(remove_if_empty, out := _new_folder(kind))
        yield out


def _new_folder(kind: str) -> Path:
    stem, attempt = f"{time.strftime('%Y%m%d-%H%M%S')}-{kind}", 1
    while True:
        folder = DEFAULT_PARENT / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            attempt += 1
        else:
            return folder


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON: NaN and infinity become null."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if hasattr(value, "tolist"):
        return _finite(value.tolist())
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_info(place: Place, info: RunInfo) -> None:
    """Until the run ends the file is padded, so that its last version fits a disk that fills up."""
    content = f"{to_json(info)}\n".encode()
    try:
        place.write(content + b" " * _RESERVED_INFO_BYTES * ("timing" not in info))
    except SaveError as error:
        full = getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        if not (full and place.path.exists()):
            raise
        place.overwrite_in_place(content)


def read_info(folder: Path) -> RunInfo:
    path = folder / INFO_FILE
    info = read_json(path, FORMAT)
    for key, kind in ESSENTIAL.items():
        if not isinstance(info.get(key), kind):
            raise InputError(f"{path}: `{key}` is missing or damaged", RESTORE)
    return cast(RunInfo, info)


def read_json(path: Path, known_format: int) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            stored = json.loads(file.read(_MOST_JSON_BYTES))
    except OSError as error:
        raise unreadable(path, error, RESTORE) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}", RESTORE) from None
    if not isinstance(stored, dict) or "format" not in stored:
        raise InputError(f"{path}: has no `format`", RESTORE)
    if stored["format"] != known_format:
        is_newer = isinstance(stored["format"], int) and stored["format"] > known_format
        raise InputError(
            f"{path}: format = {stored['format']!r}, and this settle reads {known_format}",
            "upgrade settle" if is_newer else RESTORE,
        )
    return stored
