"""Holds a real `run.json` to its model. mypy cannot see into what `asdict` and drivers give."""

from types import UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints, is_typeddict

from controller.runs.info import RunInfo


def misfits(value, model=RunInfo, path="run.json"):
    """The paths of the entries that the model lacks, or has with another type."""
    origin, inner = get_origin(model), get_args(model)
    if is_typeddict(model) and isinstance(value, dict):
        types = get_type_hints(model)
        found = [
            f"{path}.{key}"
            for key in (value.keys() - types) | (model.__required_keys__ - value.keys())
        ]
        parts = [(value[key], types[key], f"{path}.{key}") for key in value.keys() & types]
    elif origin is dict and isinstance(value, dict):
        found, parts = [], [(item, inner[1], f"{path}.{key}") for key, item in value.items()]
    elif origin is list and isinstance(value, list):
        found, parts = [], [(item, inner[0], path) for item in value]
    elif origin is UnionType:
        return min((misfits(value, choice, path) for choice in inner), key=len)
    else:
        fits = value in inner if origin is Literal else model in (Any, type(value))
        return [] if fits or (model, type(value)) == (float, int) else [path]
    return found + [misfit for part in parts for misfit in misfits(*part)]
