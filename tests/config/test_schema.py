"""The schema agrees with the loader, as judged by an independent validator."""

import json
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

from controller import InputError, load_config
from controller.config.schema import config_schema
from controller.config.templates import templates
from tests.support import ROOT

CONFIGS = [*templates().values(), *sorted((ROOT / "tests/released/stored").glob("*.yaml"))]


@pytest.fixture(scope="module")
def validator():
    return Draft7Validator(config_schema())


def complaints(validator, text):
    return [error.message for error in validator.iter_errors(YAML(typ="safe").load(text))]


def test_the_command_prints_a_valid_schema(cli):
    schema = json.loads(cli("schema").out)
    Draft7Validator.check_schema(schema)
    assert schema == cli("schema", "--json").json
    assert "kg" in schema["properties"]["plant"]["properties"]["mass"]["description"]


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_every_shipped_config_fits_as_typed_and_with_every_key(validator, path):
    assert complaints(validator, path.read_text()) == []
    assert complaints(validator, load_config(path).model_dump_json()) == []


@pytest.mark.parametrize(
    "text",
    [
        "plant: {mass: 4kg, delay: 10 µs}",
        "sensors: {laser: , coil: {unit: degC, trip_above: 60 degC}}",
        "plant: {mas: 4}",
        "plant: {mass: 4 mm}",
        "plant: {mass: -4}",
        "plant:",
        "loop: {rate: 20 khz, wait: Sleep, strict: Yes}",
        "loop: {wait: nap}",
        "loop: {strict: maybe}",
        "loop: {core: -1}",
        "controller: {law: SMC, gains: {k: 2e4}, spec: {criterion: 2%}}",
        "controller: {law: pid}",
        "controller: {notch: {width: 1}}",
        "safety: {jump: 0}",
        "limits: {travel: ±5 mm, output: [-1 V, 2]}",
        "limits: {travel: [1, 2, 3]}",
        "limits: {travel: [-1 V, 1 V]}",
        "encoder: {bits: 16}",
        "encoder: {port: /dev/ttyUSB0}",
        "encoder: {driver: abacus}",
        "sim: {faults: [{kind: stall, duration: 1 ms}]}",
        "sim: {faults: [{kind: gremlin}]}",
    ],
)
def test_it_refuses_what_the_loader_refuses_and_no_more(validator, text):
    Path("rig.yaml").write_text(text)
    try:
        load_config("rig.yaml")
    except InputError:
        assert complaints(validator, text)
    else:
        assert complaints(validator, text) == []
