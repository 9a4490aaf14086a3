"""A text file's lines, in whatever encoding and line ends, within limits."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from controller.support.errors import InputError
from controller.support.files import encoding_of
from controller.traces import limits

HEAD_LINES = 1000
MOST_LINE_CHARACTERS = 16 << 10
SPACES = " "  # as a delimiter: any run of them
ONE_SAMPLE_A_LINE = "write one sample on each line, and one channel in each column"

_SNIFFED_BYTES = 64 << 10
_BLOCK_CHARACTERS = 1 << 20
_BLOCK_LINES = 2000
_MOST_LINES_IN_A_CELL = 3
_EQUAL_LINES = 10
_WORD = re.compile(
    r'"[^"]*"|[-+]?[\d.,]+(?:[eE][-+]?\d+)? (?:[mnuµμ]?[smV]|cm|deg|rad)(?!\S)'
    r"|\S+(?:\s+[(\[][^()\[\]]{0,20}[)\]])?"
)

# Its number, from 1, and its text without the line end.
Line = tuple[int, str]
# The number of its first line, and its lines, joined.
Block = tuple[int, str]


class Lines:
    """The `head` can be looked at first. Then all can be gone through once, by line or by block."""

    def __init__(self, path: Path, blocks: Iterable[Block], count: int = 0) -> None:
        """`count` is of all the lines, if it is known."""
        self.path, self.count = path, count
        self.head: list[Line] = []
        blocks, seen = iter(blocks), []
        while len(self.head) < HEAD_LINES and (block := next(blocks, None)):
            seen.append(block)
            lines = enumerate(block[1].split("\n", HEAD_LINES), block[0])
            self.head += islice(lines, HEAD_LINES - len(self.head))
        self._blocks = chain(seen, blocks)

    def __iter__(self) -> Iterator[Line]:
        for first, text in self._blocks:
            yield from enumerate(text.split("\n"), first)

    def blocks_from(self, number: int) -> Iterator[Block]:
        for first, text in self._blocks:
            skipped = max(number - first, 0)
            parts = text.split("\n", skipped)
            if len(parts) > skipped:
                yield first + skipped, parts[-1]


def joined(lines: Iterable[Line]) -> Iterator[Block]:
    """Of lines that are made one by one. Their numbers must rise, and may leave gaps."""
    first, texts = 0, list[str]()
    for number, text in lines:
        if texts and number - first >= _BLOCK_LINES:
            yield first, "\n".join(texts)
            texts = []
        first = first if texts else number
        texts += [""] * (number - first - len(texts)) + [text]
    if texts:
        yield first, "\n".join(texts)


def read_lines(path: Path, file: BinaryIO, notes: list[str]) -> Lines:
    start = file.read(_SNIFFED_BYTES)
    encoding = encoding_of(start, "cp1252")
    if "\0" in start.decode(encoding, "replace").rstrip("\0"):
        raise InputError(
            f"{path}: this is not text, nor a binary format that settle knows",
            "save it as text, MAT, TDMS, xlsx or Parquet, and without encryption",
        )
    file.seek(0)
    count = 0
    while len(block := np.frombuffer(file.read(1 << 20), np.uint8)):
        count += max(int(np.count_nonzero(block == end)) for end in b"\n\r")
        limits.check(path, count, limits.MOST_ROWS, "lines")
    file.seek(0)
    return Lines(path, _blocks(path, file, encoding, notes), count)


def _blocks(path: Path, file: BinaryIO, encoding: str, notes: list[str]) -> Iterator[Block]:
    first, rest, latest = 1, "", ""
    # Numbers are the same in every code page; a stray byte can only spoil a name.
    with io.TextIOWrapper(file, encoding, errors="replace") as text:
        while more := text.read(_BLOCK_CHARACTERS):
            whole = (rest + more).replace("\ufeff", "").replace("\0", "").replace("\x1a", "")
            _check_lengths(path, first, whole)
            lines, end, rest = whole.rpartition("\n")
            if end:
                yield first, lines
                first, latest = first + lines.count("\n") + 1, lines
    lengths = [len(line) for line in latest.rsplit("\n", _EQUAL_LINES)[1:]]
    alike = len(lengths) == _EQUAL_LINES and len(set(lengths)) == 1
    if alike and len(rest) < lengths[0] and re.search(r"\d", rest):
        notes.append(f"line {first} is cut short, and was left out")
    elif rest:
        yield first, rest


def _check_lengths(path: Path, first: int, text: str) -> None:
    at = 0
    while len(text) - at >= MOST_LINE_CHARACTERS:
        end = text.rfind("\n", at, at + MOST_LINE_CHARACTERS)
        if end < 0:
            number = first + text.count("\n", 0, at)
            raise InputError(
                f"{path}:{number}: longer than the limit of {MOST_LINE_CHARACTERS} characters",
                ONE_SAMPLE_A_LINE,
            )
        at = end + 1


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
