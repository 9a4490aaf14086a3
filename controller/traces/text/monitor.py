"""What a serial monitor saves: lines with a time stamp in front, or with `label:value` pairs.

Each is rewritten as an ordinary table.
"""

import re
from collections import Counter
from collections.abc import Iterator

from controller.traces import limits
from controller.traces.headings import bare_unit
from controller.traces.text import cells
from controller.traces.text.body import check_values
from controller.traces.text.delimited import find_delimiter
from controller.traces.text.lines import Line, Lines, joined, split

_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_STAMP = re.compile(rf'("?)(?:({_CLOCK})"?[\s,;]*"?(?:->|>|→)|\[({_CLOCK})\]) ?')
_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?|nan|-?inf|ovf"
_UNIT = r"(?: ?(?:[mnuµμ]?[smV]|cm|deg|rad|rpm|counts?|[°%])(?![\w ]*[:=])(?!\w))?"
_PAIR = re.compile(
    rf'([^\W\d][^:=,;|\t"]{{0,60}}?) *[:=][\s"]*((?:{_NUMBER}){_UNIT})(?![\w.:])', re.IGNORECASE
)
_BETWEEN_PAIRS = re.compile(r'[\s,;|>"]*')
_TRIED_LINES = 60


def as_table(lines: Lines, decimal: str | None, notes: list[str]) -> Lines:
    """`lines` themselves, unless they come from a monitor."""
    filled = [text for _, text in lines.head if re.search(r"\w", text)]
    tried = [_without_stamp(text) for text in filled[-_TRIED_LINES:]]
    stamped = 2 * sum(bool(stamp) for stamp, _ in tried) > len(tried)
    paired = [pairs for _, rest in tried if (pairs := _pairs(rest))]
    if 2 * len(paired) > len(tried) and _repeats(paired):
        labels = _labels(paired)
        check_values(lines.path, lines.count, max(map(len, paired)) + stamped)
        rows = _from_pairs(lines, labels, stamped, max(map(len, paired)) == 1, notes)
        return Lines(lines.path, joined(rows))
    if stamped:
        rests = [(number, _without_stamp(text)[1]) for number, text in lines.head]
        texts = _from_stamps(lines, [line for line in rests if line[1].strip()], decimal, notes)
        return Lines(lines.path, joined(enumerate(texts, 1)), lines.count)
    return lines


def _without_stamp(text: str) -> tuple[str, str]:
    match = _STAMP.match(text)
    if not match:
        return "", text
    stamp = re.sub(r"(:\d\d:\d\d)[,:]", r"\1.", match[2] or match[3])
    rest = text[match.end() :]
    return stamp, '"' + rest if rest.count('"') % 2 and rest[0] != '"' else rest


def _pairs(text: str) -> list[tuple[str, str]]:
    """Empty if the line holds other numbers. Words, such as a state, may go with several pairs."""
    parts = _PAIR.split(text)
    pairs, rest = list(zip(parts[1::3], parts[2::3], strict=True)), "".join(parts[::3])
    only_words = len(pairs) > 1 and not re.search(r"\d", rest)
    return pairs if only_words or _BETWEEN_PAIRS.fullmatch(rest) else []


def _repeats(paired: list[list[tuple[str, str]]]) -> bool:
    """A preamble has such lines too, but each with its own label."""
    labels = [label for pairs in paired for label, _ in pairs]
    return 2 * len(set(labels)) <= len(labels)


def _labels(paired: list[list[tuple[str, str]]]) -> list[str]:
    counts = Counter(label for pairs in paired for label, _ in pairs)
    return [label for label, count in counts.items() if count > 1][: limits.MOST_COLUMNS]


def _from_pairs(
    lines: Lines, labels: list[str], stamped: bool, one_a_line: bool, notes: list[str]
) -> Iterator[Line]:
    """With one pair on each line, a row is whole when a label comes again."""
    yield 0, "\t".join(["stamp"] * stamped + labels)
    keys = ["stamp:"] * stamped + [label.casefold() for label in labels]
    row: dict[str, str] = {}
    first, skipped = 0, []
    for number, text in lines:
        stamp, rest = _without_stamp(text)
        # A garbled line gives what it can, and so keeps its place in time.
        pairs = {label.casefold(): value for label, value in _PAIR.findall(rest)}
        if pairs.keys().isdisjoint(keys):
            skipped += [number] * bool(first and re.search(r"\w", rest))
            continue
        if row and not (one_a_line and row.keys().isdisjoint(pairs)):
            yield first, "\t".join(row.get(key, "") for key in keys)
            row = {}
        if not row:
            first, row = number, {"stamp:": stamp}
        row |= pairs
    yield first, "\t".join(row.get(key, "") for key in keys)
    _tell_skipped(skipped, notes)


def _from_stamps(
    lines: Lines, head: list[Line], decimal: str | None, notes: list[str]
) -> Iterator[str]:
    delimiter = find_delimiter(lines.path, head, decimal)
    started, skipped = False, []
    for number, text in lines:
        stamp, rest = _without_stamp(text)
        own = split(rest, delimiter)
        if own and (cells.is_value(own[0]) or cells.is_spoilt(own[0]) or own[0].lower() == "nan"):
            started = True
            yield f"{stamp.replace(' ', 'T')}{delimiter}{rest}"
        elif started:
            skipped += [number] * any(own)
            yield ""
        else:
            heading = "s" if all(map(bare_unit, filter(None, own))) else "stamp"
            yield f"{heading}{delimiter}{rest}" if any(own) else ""
    _tell_skipped(skipped, notes)


def _tell_skipped(numbers: list[int], notes: list[str]) -> None:
    if numbers:
        notes.append(f"{len(numbers)} lines of other text were left out, from line {numbers[0]} on")
