"""Files that users ask for: whole or absent, and never over another unless they say so."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from controller.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")


def check_new(path: Path, overwrite: bool) -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file", "choose another name")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists", "choose another name, or add --overwrite")
        if not path.absolute().parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}", "make it first")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}", "choose another name") from None


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """A draft to write, with the same ending. It becomes `path` only once it is whole."""
    check_new(path, overwrite)
    target = path.resolve()
    draft = target.with_name(f".settle-{os.getpid()}-{os.urandom(4).hex()}{path.suffix}")
    try:
        draft.touch(exist_ok=False)
        yield draft
        check_new(path, overwrite)
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror or error}", "choose a folder that can be written and has room"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def spreadsheet_cell(value: Any) -> Any:
    """Numbers stay numbers. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
