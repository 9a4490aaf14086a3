"""Writing values into a user's YAML. The text is spliced, so all else stays as it was typed."""

import json
import re
from collections.abc import Mapping
from typing import Any

from controller.config.document import Node, parse

_PLAIN = re.compile(r"(?!(null|Null|NULL)$)(-?[\w./+])([\w./+% -]*[\w./%])?")
_COMMENT = re.compile(r"(?:^|\s)(#.*)")


def assign(text: str, path: list[str], value: Any) -> str:
    parent = node = root = parse(text, "config")
    depth = 0
    while depth < len(path) and node.entries and path[depth] in node.entries:
        parent, node = node, node.entries[path[depth]]
        depth += 1
    rest = path[depth:]
    if value is None:
        return text if rest else _remove(text, parent, node)
    if not rest and isinstance(value, Mapping) and node.entries and set(node.entries) <= set(value):
        for key, item in value.items():
            text = assign(text, [*path, key], item)
        return text
    for key in reversed(rest):
        value = {key: value}
    if node is root and root.entries is None:
        return text + _block(value, 0).lstrip("\n") + "\n"
    if node.start == node.end and isinstance(value, Mapping) and not parent.is_flow:
        return _after_line(text, node.end, _block(value, node.key_column + 2))
    if not rest or not node.entries:
        space = (
            " " if node.start == node.end else "  " * (node.items is not None) * (not node.is_flow)
        )
        return _splice(text, node.start, node.end, space + _flow(value))
    last = list(node.entries.values())[-1]
    if node.is_flow:
        return _splice(text, last.end, last.end, f", {_flow(value)[1:-1]}")
    return _after_line(text, last.end, _block(value, last.key_column))


def _remove(text: str, parent: Node, node: Node) -> str:
    if parent.is_flow or len(parent.entries or {}) == 1:
        others = {key: n.plain() for key, n in (parent.entries or {}).items() if n is not node}
        return _splice(text, parent.start, parent.end, _flow(others))
    return _splice(text, text.rfind("\n", 0, node.key_end) + 1, node.end, "")


def _splice(text: str, start: int, end: int, new: str) -> str:
    """Replace a span. Comments inside it move to the lines that follow."""
    indent = " " * (start - text.rfind("\n", 0, start) - 1)
    comments = "".join(f"\n{indent}{comment}" for comment in _COMMENT.findall(text[start:end]))
    return _after_line(text[:start] + new + text[end:], start + len(new), comments)


def _after_line(text: str, index: int, addition: str) -> str:
    line_end = text.index("\n", index)
    return text[:line_end] + addition + text[line_end:]


def _block(entries: Mapping[str, Any], column: int) -> str:
    return "".join(
        f"\n{' ' * column}{key}:"
        + (
            _block(value, column + 2)
            if isinstance(value, Mapping) and value
            else f" {_flow(value)}"
        )
        for key, value in entries.items()
    )


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)
