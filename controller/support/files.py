"""Text files as people save them, and the paths that they name."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.support.errors import InputError

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# Lines of ASCII, and the zeros that a power failure leaves.
_NO_EVIDENCE = re.compile(rb"^[\x01-\x09\x0b-\x7f]*$\n?|\0{8,}", re.MULTILINE)

# Whoever holds this keeps any other thread's `working_in` from changing the directory.
directory_lock = threading.RLock()


def encoding_of(content: bytes, *legacy: str) -> str:
    """Which of Unicode's encodings or of the `legacy` ones the text is in."""
    import chardet

    sample = _NO_EVIDENCE.sub(b"", content)  # Or it would outvote the one µ in a file.
    return chardet.detect(sample, include_encodings=_UNICODE + legacy)["encoding"] or "utf-8"


def unreadable(path: Path, error: OSError, if_absent: str) -> InputError:
    """Put a failure to read into words. `if_absent` is the remedy where the path is at fault."""
    remedy = "check the disk, or copy the file again"
    if isinstance(error, PermissionError):
        remedy = "let this user read it"
    elif isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError):
        remedy = if_absent
    return InputError(f"{path}: {error.strerror}", remedy)


def nearest_existing(path: Path) -> Path:
    """The path itself, or else the closest of its parents that there is. Raises OSError."""
    path = path.absolute()
    return next(candidate for candidate in (path, *path.parents) if candidate.exists())


@contextmanager
def working_in(directory: str | int) -> Iterator[None]:
    """For the whole process, by a path or a descriptor. Raises OSError."""
    before = os.open(".", os.O_PATH)  # It may have no name by now.
    try:
        with directory_lock:
            os.chdir(directory)
        yield
    finally:
        with directory_lock:
            os.fchdir(before)
        os.close(before)
