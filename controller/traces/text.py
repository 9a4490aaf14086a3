"""A text file's lines, in whatever encoding and line ends, within limits."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.errors import InputError
from controller.files import detect_encoding

MOST_BYTES = 256 << 20
MOST_LINES = 10_000_000
MOST_LINE_CHARACTERS = 16 << 10
SPACES = " "  # as a delimiter: any run of them

EXPORT_LESS = "export only the channels and the time around the step"

_SNIFFED_BYTES = 64 << 10
_MOST_LINES_IN_A_CELL = 3
_AS_TEXT = "save it as CSV or as a LabVIEW .lvm"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"MATLAB ": "a MAT-file",
    b"PAR1": "a Parquet file",
    b"TDSm": "a TDMS file",
    b"\x93NUMPY": "a numpy file",
}
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^()\[\]]{0,20}[)\]])?')

# Its number, from 1, and its text without the line end.
Line = tuple[int, str]


@contextmanager
def open_lines(path: Path) -> Iterator[Iterator[Line]]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file", "save the trace to a file")
        if path.stat().st_size > MOST_BYTES:
            raise InputError(
                f"{path}: larger than the limit of {MOST_BYTES >> 20} MiB", EXPORT_LESS
            )
        with path.open("rb") as file:
            encoding = _encoding(path, file.read(_SNIFFED_BYTES))
            file.seek(0)
            blocks = iter(lambda: file.read(1 << 20), b"")
            if sum(max(block.count(b"\n"), block.count(b"\r")) for block in blocks) > MOST_LINES:
                raise InputError(
                    f"{path}: more than the limit of {MOST_LINES:,} lines", EXPORT_LESS
                )
            file.seek(0)
            # Numbers are the same in every code page; a stray byte can only spoil a name.
            with io.TextIOWrapper(file, encoding, errors="replace") as text:
                yield _lines(path, text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}", "name a run folder or a trace") from None


def _encoding(path: Path, start: bytes) -> str:
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark) and b"\0" in start:
            raise InputError(f"{path}: this is {what}, not text", _AS_TEXT)
    encoding = detect_encoding(start)
    if "\0" in start.decode(encoding, "replace").rstrip("\0"):
        raise InputError(f"{path}: this is not text", _AS_TEXT)
    return encoding


def _lines(path: Path, text: io.TextIOWrapper) -> Iterator[Line]:
    for number, line in enumerate(iter(lambda: text.readline(MOST_LINE_CHARACTERS), ""), 1):
        if len(line) == MOST_LINE_CHARACTERS and line[-1] != "\n":
            raise InputError(
                f"{path}:{number}: longer than the limit of {MOST_LINE_CHARACTERS} characters",
                "write one sample on each line, and one channel in each column",
            )
        yield number, line.rstrip("\n\0\x1a").lstrip("\ufeff")


def whole_records(lines: list[Line]) -> list[Line]:
    """Join the lines of a quoted cell that has line breaks in it. A stray quote joins nothing."""
    records, at = [], 0
    while at < len(lines):
        (number, text), count = lines[at], 1
        if text.count('"') % 2 and re.search(r'(?:^|[,;\t|])"[^"]*$', text):
            for more, (_, later) in enumerate(lines[at + 1 : at + _MOST_LINES_IN_A_CELL], 2):
                if later.count('"') % 2:
                    text, count = " ".join(line for _, line in lines[at : at + more]), more
                    break
        records.append((number, text))
        at += count
    return records


def is_comment(line: str) -> bool:
    """A spreadsheet's #DIV/0! or #N/A is not."""
    return line.startswith(("#", "%")) and not re.match(r"#[A-Z/0]{3,6}[!?]|#N/A", line)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [word.strip('"') for word in _WORD.findall(line)]
    quoted = '"' in line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if quoted else None
    return [cell.strip() for cell in cells or line.split(delimiter)]
