"""The references say what the code does."""

import re
from argparse import ArgumentParser
from importlib import import_module

import pytest
from pydantic import BaseModel

import controller
from controller.cli.main import COMMANDS
from controller.config.load import parse_assignments
from tests.docs.pages import PAGES, commands_in, name_of, text_of

MANUAL = "".join(page.read_text() for page in PAGES)
KEYS = text_of("config.md") + text_of("simulator.md")


def keys_of(block, prefix=""):
    for name, value in block:
        if isinstance(value, BaseModel) and name != "gains":
            yield from keys_of(value, f"{prefix}{name}.")
        else:
            yield prefix + name


def parser_of(command):
    parser = ArgumentParser(allow_abbrev=False)
    import_module(f"controller.cli.{command.replace('-', '_')}").configure(parser)
    parser.add_argument("--json", action="store_true")
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    return parser


def flags_of(command):
    return {flag for flag in parser_of(command)._option_string_actions if flag[1] == "-"}


def test_every_config_key_is_in_the_reference():
    assert [key for key in keys_of(controller.Config()) if f"`{key}`" not in KEYS] == []


def test_the_stated_defaults_are_the_defaults():
    row = r"^\| `(\w+\.[\w.]+)` \| (\d[\d.]*(?: \S+)?|`\w+`|true|false) \|"
    stated = re.findall(row, KEYS, re.M)
    assert len(stated) > 30
    default = controller.load_config(None)
    for key, value in stated:
        changes = parse_assignments([f"{key}={value.strip('`')}"])
        assert controller.load_config(None, changes).model_dump() == default.model_dump(), key


def test_every_key_that_a_page_names_exists():
    known = set(keys_of(controller.Config()))
    blocks = "loop|plant|limits|safety|homing|sim|controller\\.spec"
    named = set(re.findall(rf"`((?:{blocks})\.\w+)[`:=]", MANUAL)) - {"sim.py", "sim.hil"}
    assert named - known == set()


def test_every_public_name_exists_and_is_described():
    for name in controller.__all__:
        assert getattr(controller, name).__name__ == name
        assert re.search(rf"[`.]{name}\b", MANUAL), name


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_every_flag_is_described(cli, command):
    with pytest.raises(SystemExit, match="0"):
        cli(command, "--help")
    assert f"`{command}" in text_of("commands.md")
    assert {flag for flag in flags_of(command) - {"--output"} if flag not in MANUAL} == set()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_command_on_a_page_takes_its_flags(page):
    text = page.read_text()
    for command, *words in commands_in(text):
        parser_of(command).parse_args(words)
        assert "configs/" not in "".join(words), "a wheel's user has only `settle init --template`"
    for command, rest in re.findall(r"`settle ([a-z][a-z-]+)([^`]*)`", text):
        assert command in COMMANDS
        assert set(re.findall(r"--[a-z-]+", rest)) <= flags_of(command), (command, rest)
