"""Print the config's JSON Schema, with which an editor completes and checks the keys."""

from argparse import ArgumentParser, Namespace

from controller.cli.console import Console


def configure(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Save it as settle.schema.json, and begin a config with the line "
        "`# yaml-language-server: $schema=settle.schema.json`."
    )


def execute(arguments: Namespace, console: Console) -> int:
    from controller.config.schema import config_schema
    from controller.runs.folder import to_json

    schema = config_schema()
    console.result(schema, to_json(schema))
    return 0
