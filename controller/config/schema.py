"""The config as a JSON Schema, for editors. It checks each key by itself; loading checks more."""

import re
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import entry_points
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import BeforeValidatorFunctionSchema, BoolSchema

from controller.config.model import Config
from controller.systems.law import law_names
from hal.errors import DeviceError
from hal.registry import coil_class, encoder_class
from hal.settings import ANY_CASE
from hal.units import si_unit, units_of

_DIALECT = "http://json-schema.org/draft-07/schema#"  # the newest that editors all know
_NUMBER = r"[+−-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_SWITCH_WORDS = ("true", "false", "yes", "no", "on", "off")


def config_schema() -> dict[str, Any]:
    """With the drivers and the laws that are installed."""
    schema = _schema_of(Config)
    keys = schema["properties"]
    keys["encoder"], keys["coil"] = _device("encoder", encoder_class), _device("coil", coil_class)
    own = {"unit": {"default": "m"}, "trip_above": {"type": ["number", "string", "null"]}}
    driver = keys["encoder"]["properties"]["driver"]
    sensor = {"type": ["object", "null"], "properties": {"driver": driver, **own}}
    keys["sensors"] = {"type": ["object", "null"], "additionalProperties": sensor}
    keys["controller"]["properties"]["law"] = _choice(list(law_names())) | {"default": "ipd"}
    return {"$schema": _DIALECT, **schema, "title": "settle config", "description": "In SI units."}


class _AsTyped(GenerateJsonSchema):
    """What a user may type, where pydantic describes what that becomes."""

    def function_before_schema(self, schema: BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        inner, reader = super().function_before_schema(schema), schema["function"]["function"]
        if kind := getattr(reader, "keywords", {}).get("kind"):
            return _quantity(kind, inner)
        if reader is ANY_CASE.func:
            return _choice(inner["enum"]) if "enum" in inner else inner
        if inner.get("type") in ("integer", "string", "object"):
            return inner
        # Some other short form, such as one limit for both ways.
        return {"anyOf": [inner, {"type": ["number", "string", "boolean"]}]}

    def bool_schema(self, schema: BoolSchema) -> JsonSchemaValue:
        return {"anyOf": [{"type": "boolean"}, _in_any_case(*_SWITCH_WORDS)]}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _schema_of(model: type[BaseModel]) -> dict[str, Any]:
    schema = model.model_json_schema(schema_generator=_AsTyped)
    inlined: dict[str, Any] = _plain(schema, schema.pop("$defs", {}))
    return inlined


def _plain(part: Any, definitions: dict[str, Any]) -> Any:
    """Without references, which drivers could name alike, and in the dialect's own words."""
    if isinstance(part, list):
        return [_plain(item, definitions) for item in part]
    if not isinstance(part, dict):
        return part
    if "$ref" in part:
        part = definitions[part["$ref"].rpartition("/")[2]] | part
    bounds = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
    renamed = {"prefixItems": "items", **bounds}
    plain = {renamed.get(k, k): _plain(v, definitions) for k, v in part.items() if k != "$ref"}
    if "properties" in plain and plain.get("type") == "object":
        plain.pop("default", None)  # Or completing a heading would paste the whole block.
        if not plain.get("required"):
            plain["type"] = ["object", "null"]  # a heading whose keys are all commented out
    return plain


def _device(role: str, driver_class: Callable[[str], Any]) -> dict[str, Any]:
    """The keys depend on `driver`."""
    blocks = {}
    for name in sorted(entry_points(group=f"settle.{role}s").names):
        with suppress(DeviceError):
            blocks[name] = block = _schema_of(driver_class(name).Options)
            if any(block.get("required", [])) and "preset" in block["properties"]:
                del block["required"]  # A preset may supply them.
    rules = [
        {
            "if": {
                "properties": {"driver": _in_any_case(name)},
                **({} if name == "sim" else {"type": "object", "required": ["driver"]}),
            },
            "then": block,
        }
        for name, block in blocks.items()
    ]
    driver = _choice(list(blocks)) | {"default": "sim"}
    return {"type": ["object", "null"], "properties": {"driver": driver}, "allOf": rules}


def _quantity(kind: str, number: JsonSchemaValue) -> JsonSchemaValue:
    units = units_of(kind)
    spellings = "|".join(map(_letters, units)).replace("[Uu]", "[Uuµμ]")
    described = f"The {kind} in {si_unit(kind)}, or with a unit: {', '.join(units)}."
    return {
        **number,
        "type": ["number", "string"],
        "pattern": rf"^\s*{_NUMBER}\s*({spellings})?\s*$",
        **({"description": described} if units else {}),
    }


def _choice(words: list[str]) -> JsonSchemaValue:
    return {"anyOf": [{"enum": words}, _in_any_case(*words)]}


def _in_any_case(*words: str) -> JsonSchemaValue:
    return {"type": "string", "pattern": f"^({'|'.join(map(_letters, words))})$"}


def _letters(word: str) -> str:
    """A schema's patterns have no flag to ignore case."""
    escaped = re.sub(r"[.*+?^$(){}|\[\]\\]", r"\\\g<0>", word)
    return re.sub("[A-Za-z]", lambda letter: f"[{letter[0].upper()}{letter[0].lower()}]", escaped)
