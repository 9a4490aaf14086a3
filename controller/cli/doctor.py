"""Check this PC for real-time work. With CONFIG, also try its devices, with the coil disabled."""

import shutil
import textwrap
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.cli import options
from controller.cli.console import Console
from controller.errors import RefusedError

if TYPE_CHECKING:
    from hal.system.finding import Finding

_INDENT = 25


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.doctor.checkup import doctor

    named = arguments.config is not None or arguments.set
    config = options.source(arguments).validate() if named else None
    checkup = doctor(config, progress=console.progress)
    console.result(checkup.to_dict(), "\n".join(map(_shown, checkup.findings)))
    if checkup.failures:
        raise RefusedError(checkup.failures[0].found, checkup.failures[0].fix)
    return 0


def _shown(finding: "Finding") -> str:
    width = max(shutil.get_terminal_size((100, 0)).columns, 60) - _INDENT
    paragraphs = [*finding.found.splitlines(), *[f"Fix: {finding.fix}"] * bool(finding.fix)]
    lines = [
        line
        for paragraph in paragraphs
        for line in textwrap.wrap(paragraph, width, break_long_words=False, break_on_hyphens=False)
    ]
    return f"{finding.status:<9}{finding.check}".ljust(_INDENT) + f"\n{' ' * _INDENT}".join(lines)
