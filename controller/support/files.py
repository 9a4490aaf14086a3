"""Text files as people save them, and the paths that they name."""

import codecs
from pathlib import Path

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def detect_encoding(start: bytes) -> str:
    """By the byte-order mark; else UTF-16 by its zero bytes; else UTF-8 if it fits; else cp1252."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1::2].count(0) > len(start) // 4:
        return "utf-16-le"
    if start[0::2].count(0) > len(start) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def nearest_existing(path: Path) -> Path:
    """The path itself, or else the closest of its parents that there is. Raises OSError."""
    path = path.absolute()
    return next(candidate for candidate in (path, *path.parents) if candidate.exists())
