"""How large a trace may be. Each reader checks before it unpacks or parses."""

from pathlib import Path

from controller.support.errors import InputError

MOST_BYTES = 1 << 30
MOST_ROWS = 12_000_000
MOST_COLUMNS = 256
MOST_TEXT_VALUES = 32_000_000
MOST_BINARY_VALUES = 60_000_000
MOST_UNPACKED_BYTES = 512 << 20
MOST_PARTS = 100_000  # arrays, fields or segments, each of which costs time to open

EXPORT_LESS = "export only the channels and the time around the step"


def check(path: Path, count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"{path}: more than the limit of {most:,} {what}", EXPORT_LESS)


def check_bytes(path: Path, count: int, most: int, what: str = "") -> None:
    if count > most:
        raise InputError(f"{path}: larger than the limit of {most >> 20} MiB{what}", EXPORT_LESS)


def check_binary(path: Path, rows: int, values: int) -> None:
    check(path, rows, MOST_ROWS, "rows")
    check(path, values, MOST_BINARY_VALUES, "values")
