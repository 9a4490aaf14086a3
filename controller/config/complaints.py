"""pydantic's findings as messages that name the file, line, key, value and remedy."""

import re
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from controller.config.document import Node
from controller.config.model import Config
from controller.config.sensors import Sensor
from controller.support.errors import InputError
from hal.errors import suggest
from hal.registry import coil_class, encoder_class
from hal.settings import ConflictError

_MOST_SHOWN = 5
_ABSENT = object()
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "of at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "of at most"),
}
_PERCENTAGES = ("criterion", "overshoot", "miss_rate")
_SHAPES = {
    "model_type": "is not a block; write `key: value` lines under it",
    "dict_type": "is not a block; write `key: value` lines under it",
    "tuple_type": "is not a list; write it as [a, b]",
    "bool_parsing": "is not a switch; write true or false",
    "bool_type": "is not a switch; write true or false",
    "int_parsing": "is not a whole number; write one, in decimal",
    "int_type": "is not a whole number; write one, in decimal",
    "missing": "is missing; add it",
}


def describe(
    error: ValidationError,
    data: dict[str, Any],
    file_name: str,
    root: Node,
    overrides: Mapping[str, Any],
) -> InputError:
    # A misspelt key often causes the other findings, so it comes first.
    findings = sorted(error.errors(), key=lambda finding: finding["type"] != "extra_forbidden")
    complaints = []
    for finding in findings[:_MOST_SHOWN]:
        path = [str(part) for part in finding["loc"]]
        cause = finding.get("ctx", {}).get("error")
        if isinstance(cause, ConflictError):
            path += cause.key.split(".")
        problem, _, remedy = _problem(finding, data).partition("; ")
        value = _value_at(data, path)
        shown = "" if value is _ABSENT else f" = {_shorten(value)}"
        key = _shorten(".".join(path)).strip("'")
        place = _place(path, file_name, root, overrides)
        complaints.append(InputError(f"{place}: {key}{shown} {problem}", remedy))
    *earlier, last = complaints
    return InputError("\n".join([*map(str, earlier), last.reason]), last.remedy)


def _problem(finding: ErrorDetails, data: dict[str, Any]) -> str:
    kind, context = finding["type"], finding.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        return f"is not a known key; {_suggest_key(finding['loc'], data)}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"]) or [context["expected"]]
        return f"is not a known choice; {suggest(str(finding['input']), choices)}"
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        unit = "percent" if str(finding["loc"][-1]) in _PERCENTAGES else "SI"
        in_unit = f" (a bare number is in {unit})" * isinstance(finding["input"], float)
        return f"is out of range; use a value {words} {context[name]:g}{in_unit}"
    return _SHAPES.get(kind, f"is not valid; {finding['msg'][0].lower()}{finding['msg'][1:]}")


def _suggest_key(path: tuple[int | str, ...], data: dict[str, Any]) -> str:
    key = str(path[-1])
    if key[:1].isdigit():
        return "a comma ends a value here, so use a decimal point"
    if ":" in key:
        return "put a space after the colon"
    model: type[BaseModel] | None = Config
    if path[0] == "sensors":
        name = str(data["sensors"][path[1]].get("driver", "sim")).strip().lower()
        model, path = encoder_class(name).Options, path[2:]
        if len(path) == 1:
            return suggest(key, [*model.model_fields, *Sensor.model_fields])
    for part in path[:-1]:
        if model is Config and part in ("encoder", "coil"):
            name = str(data[str(part)].get("driver", "sim")).strip().lower()
            model = (encoder_class(name) if part == "encoder" else coil_class(name)).Options
        elif model and isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation)
    homes = [home for home in _all_keys(Config) if home.rpartition(".")[2] == key]
    if homes and (model is None or key.lower() not in model.model_fields):
        return f"it belongs at {' or '.join(f'`{home}`' for home in homes)}"
    return suggest(key, model.model_fields) if model else "remove it"


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _all_keys(model: type[BaseModel]) -> list[str]:
    keys = list(model.model_fields)
    for name, info in model.model_fields.items():
        if isinstance(info.default, BaseModel):
            keys += [f"{name}.{key}" for key in _all_keys(type(info.default))]
    return keys


def _value_at(data: Any, path: list[str]) -> Any:
    for part in path:
        if isinstance(data, dict) and part in data:
            data = data[part]
        elif isinstance(data, list | tuple) and part.isdigit() and int(part) < len(data):
            data = data[int(part)]
        else:
            return _ABSENT
    return data


def _shorten(value: Any) -> str:
    text = "(empty)" if value is None else repr(value)
    return text if len(text) <= 70 else f"{text[:67]}..."


def _place(path: list[str], file_name: str, root: Node, overrides: Mapping[str, Any]) -> str:
    for key in overrides:
        if all(ours == theirs for ours, theirs in zip(path, key.split("."), strict=False)):
            return f"--set {key}"
    node, line = root, 0
    for part in path:
        children = node.entries or {str(index): item for index, item in enumerate(node.items or [])}
        if part not in children:
            break
        node = children[part]
        line = node.key_line or node.line
    return f"{file_name}:{line}" if line else file_name
