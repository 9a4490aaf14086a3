"""A file and its overrides, validated."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from controller.config.complaints import describe
from controller.config.document import Node, parse
from controller.config.model import Config, ControllerSettings
from controller.config.text import has_signs, lookalike_error, lookalikes, read_text
from controller.support.arguments import plain
from controller.support.errors import InputError, Notice
from hal.settings import Settings

ConfigLike: TypeAlias = Config | str | os.PathLike[str] | None
_EMPTY = re.compile(r"(?:[\s\ufeff]|#.*+|---|\.\.\.|\{\s*\}|~|null)*+")
_MOST_SUSPECTS = 30


@dataclass(frozen=True)
class Source:
    """A config as the user gave it: the file's text, and `key.path` overrides on top."""

    name: str = "config"
    text: str = ""
    newline: str = "\n"
    overrides: Mapping[str, Any] = field(default_factory=dict)
    encoding: str = "utf-8"

    def __post_init__(self) -> None:
        object.__setattr__(self, "overrides", plain(self.overrides))

    @classmethod
    def read(
        cls, path: str | os.PathLike[str] | None, overrides: Mapping[str, Any] | None = None
    ) -> "Source":
        if path is None:
            return cls(overrides=overrides or {})
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"a config is a path or a Config, not a {type(path).__name__}",
                "make one from keys and values with load_config(None, {...})",
            )
        text, encoding = read_text(Path(path))
        newline = "\r\n" if "\r\n" in text else "\n"
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        source = cls(os.fspath(path), text, newline, overrides or {}, encoding)
        if _EMPTY.fullmatch(text):
            holds = "is empty apart from comments" if "#" in text else "is empty"
            notice = f"{source.name} {holds}, so the defaults apply: the paper's rig, simulated"
            warnings.warn(Notice(notice), stacklevel=2)
        return source

    def is_from(self, path: Path) -> bool:
        return bool(self.text) and os.path.realpath(path) == os.path.realpath(self.name)

    def overridden(self, overrides: Mapping[str, Any]) -> "Source":
        kept = {key: value for key, value in self.overrides.items() if key not in overrides}
        return replace(self, overrides={**kept, **overrides})

    def data(self) -> dict[str, Any]:
        """The keys and values, not yet validated."""
        try:
            return self._data()
        except InputError as error:
            raise self._true_cause(error) from None

    def validate(self) -> Config:
        try:
            return self._config()
        except InputError as error:
            raise self._true_cause(error) from None

    def _data(self) -> dict[str, Any]:
        return _merged(self._root().plain() or {}, self.overrides)

    def _config(self) -> Config:
        return _validate(self._data(), self.name, self._root(), self.overrides)

    def _true_cause(self, error: InputError) -> InputError:
        """A character that only looks right is to blame if the plain one changes the complaint."""
        lines, tried = self.text.split("\n"), 0
        for index, line in enumerate(lines):
            if (forms := lookalikes(line)) and (tried := tried + 1) <= _MOST_SUSPECTS:
                lines[index] = line.translate(str.maketrans(forms))
                try:
                    replace(self, text="\n".join(lines))._config()
                except InputError as other:
                    if _gist(other) == _gist(error):
                        continue
                return lookalike_error(f"{self.name}:{index + 1}", line)
        for number, line in enumerate(lines, 1):
            blamed = error.reason.startswith(f"{self.name}:{number}:")
            if blamed and self.encoding != "utf-8" and has_signs(line):
                hint = f"the file was read as {self.encoding}, so if that garbled the line"
                return InputError(error.reason, f"{hint}, save it as UTF-8; else {error.remedy}")
        return error

    def _root(self) -> Node:
        root = parse(self.text, self.name) if self.text else Node(1, 0, 0)
        if root.entries is None and root.plain() is not None:
            raise InputError(
                f"{self.name}:{root.line}: a config is a set of `key: value` lines",
                "put a space after each colon; `settle init` writes an example",
            )
        return root


def load_config(config: ConfigLike = None, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a YAML file (or take a `Config`, or the defaults) and apply overrides.

    `load_config("rig.yaml", {"controller.spec.settling_time": "50 ms"})`. An override of None
    restores the default. Raises InputError.
    """
    if not isinstance(config, Config):
        return Source.read(config, overrides).validate()
    if not overrides:
        return config
    data = _merged(config.model_dump(exclude_unset=True), overrides)
    return _validate(data, "config", Node(1, 0, 0), overrides)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`key.path=value` as typed after --set. The value is YAML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not (key and equals and value):
            raise InputError(f"--set {assignment!r}", "write --set key.path=value")
        overrides.pop(key, None)
        overrides[key] = parse(value, f"--set {key}").plain()
    return overrides


def _gist(error: InputError) -> str:
    """Without the user's own text, which it quotes."""
    return re.sub(r"'.*?'", "", error.reason)


def _merged(data: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in overrides.items():
        *parents, last = key.split(".")
        block = data
        for parent in parents:
            if block.get(parent) is None:
                block[parent] = {}
            block = block[parent]
            if not isinstance(block, dict):
                raise InputError(f"--set {key}: `{parent}` has no keys", f"set `{parent}` whole")
        if value is None and last in block:
            del block[last]
        else:
            block[last] = plain(value)
    return data


def _validate(data: dict[str, Any], name: str, root: Node, overrides: Mapping[str, Any]) -> Config:
    _drop_empty_blocks(data, Config)
    if isinstance(data.get("controller"), dict):
        _drop_empty_blocks(data["controller"], ControllerSettings)
    try:
        return Config.model_validate(data)
    except ValidationError as error:
        # A key that was at its default already is left in until now, so that a misspelt one shows.
        known = {
            ".".join(map(str, finding["loc"]))
            for finding in error.errors()
            if finding["input"] is None and finding["type"] != "extra_forbidden"
        }
        if blanks := {key: None for key in known if overrides.get(key, ...) is None}:
            return _validate(_merged(data, blanks), name, root, overrides)
        raise describe(error, data, name, root, overrides) from None


def _drop_empty_blocks(data: dict[str, Any], model: type[Settings]) -> None:
    """A heading whose keys are all commented out means the defaults."""
    for key, info in model.model_fields.items():
        is_block = isinstance(info.default, Settings) or info.default_factory
        if key in data and data[key] is None and is_block:
            del data[key]
