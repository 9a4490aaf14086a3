"""A YAML file as a tree that remembers where each value stands.

Scalars stay text, apart from null: the key decides what `2e4`, `010` or `no` means.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from controller.config.text import with_harmless_comments
from controller.support.errors import InputError

MAX_DEPTH = 8
MAX_VALUES = 2000
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass
class Node:
    line: int
    start: int
    end: int
    text: str | None = None
    entries: dict[str, "Node"] | None = None
    items: list["Node"] | None = None
    is_flow: bool = False
    key_line: int = 0
    key_column: int = 0
    key_end: int = 0

    def plain(self) -> Any:
        if self.entries is not None:
            return {key: node.plain() for key, node in self.entries.items()}
        if self.items is not None:
            return [node.plain() for node in self.items]
        return self.text


def parse(text: str, source: str) -> Node:
    """Parse one document, whose lines end in a bare newline."""
    try:
        return _Parser(with_harmless_comments(text), source).document()
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        shown = "".join(text.split("\n")[line - 1 : line]).strip()[:60]
        raise InputError(
            f"{source}:{line}: not valid YAML near {shown!r}: {problem}", _remedy(text, problem)
        ) from None


def _remedy(text: str, problem: str) -> str:
    if "\\t" in problem:
        return "indent with spaces, not tabs"
    if text.count("[") + text.count("{") != text.count("]") + text.count("}"):
        return "close each bracket"
    lines = "indent the keys of a block alike, " * ("\n" in text.strip())
    return f"{lines}put a space after each colon, and put text with signs in it between quotes"


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self._text, self._source = text, source
        self._events: Iterator[Any] = iter(YAML(typ="safe", pure=True).parse(text))
        self._values = 0

    def document(self) -> Node:
        root = None
        for event in self._events:
            if isinstance(event, events.DocumentStartEvent):
                node = self._node(next(self._events), ())
                if root is not None and node.plain() is not None:
                    raise self._error(event, "a second document starts here", "remove the `---`")
                root = root or node
        return root or Node(line=1, start=0, end=0)

    def _error(self, event: Any, problem: str, remedy: str) -> InputError:
        return InputError(f"{self._source}:{event.start_mark.line + 1}: {problem}", remedy)

    def _node(self, event: Any, path: tuple[str, ...]) -> Node:
        self._values += 1
        if len(path) > MAX_DEPTH or self._values > MAX_VALUES:
            problem = f"past the limit of {MAX_DEPTH} levels or {MAX_VALUES} values"
            raise self._error(event, problem, "check that this is a config")
        if isinstance(event, events.AliasEvent) or event.ctag is not None:
            problem = f"{'.'.join(path)}: aliases (*) and tags (!) are not read"
            raise self._error(event, problem, "write the value out, in quotes if it is text")
        node = Node(event.start_mark.line + 1, event.start_mark.index, event.end_mark.index)
        if isinstance(event, events.ScalarEvent):
            node.text = None if not event.style and event.value in _NULLS else event.value
            if event.style in ("|", ">"):  # The parser counts the line ends that follow.
                node.end = len(self._text[: node.end].rstrip())
            return node
        node.is_flow = bool(event.flow_style)
        if isinstance(event, events.MappingStartEvent):
            node.entries = {}
        else:
            node.items = []
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            if node.items is not None:
                node.items.append(child := self._node(event, (*path, str(len(node.items)))))
            elif node.entries is not None:
                child = self._entry(event, path, node.entries)
            node.end = child.end
        if node.is_flow:
            node.end = event.end_mark.index
        return node

    def _entry(self, event: Any, path: tuple[str, ...], entries: dict[str, Node]) -> Node:
        if not isinstance(event, events.ScalarEvent):
            raise self._error(event, "a key must be a plain word", "write `key: value`")
        key = event.value.strip()
        if key in entries:
            problem = f"{'.'.join((*path, key))} is already set on line {entries[key].key_line}"
            raise self._error(event, problem, "merge the two, or remove one")
        node = entries[key] = self._node(next(self._events), (*path, key))
        node.key_line, node.key_column = event.start_mark.line + 1, event.start_mark.column
        node.key_end = event.end_mark.index
        if node.start == node.end:  # The parser places an empty value at whatever follows it.
            node.start = node.end = node.key_end + 1
        return node
