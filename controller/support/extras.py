"""The libraries of the `data` extra, imported when they are first needed."""

from importlib import import_module
from typing import Any

from controller.support.errors import InputError


def optional(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which does not load: {error}",
            "pip install 'settle-rt[data]'",
        ) from None
