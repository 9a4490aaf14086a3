"""Check this PC for real-time work. With CONFIG, also try its devices, with the coil disabled."""

import shutil
import textwrap
import time
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli import options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import written
from controller.support.errors import InputError, RefusedError

if TYPE_CHECKING:
    from controller.experiments.doctor.checkup import Checkup
    from hal.system.finding import Finding

_INDENT = 25
_MODE_OF_FLAG = {"duration": "watch"} | dict.fromkeys(
    ("input", "out", "overwrite", "yes"), "loopback"
)


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--watch", action="store_true", help="show the position and the switches")
    mode.add_argument(
        "--loopback", action="store_true", help="measure a card's output, wired to its input"
    )
    parser.add_argument("--duration", metavar="T", help="watch: this long (default: until Ctrl-C)")
    group = parser.add_argument_group("with --loopback")
    group.add_argument("--input", metavar="NAME", help="such as 3 or Dev1/ai3 (default: the first)")
    group.add_argument("--out", type=Path, metavar="FILE", help="default: loopback-<time>.json")
    group.add_argument("--overwrite", action="store_true", help="replace that file")
    group.add_argument("-y", "--yes", action="store_true", help="the amplifier is disconnected")


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.doctor.checkup import doctor

    for flag, mode in _MODE_OF_FLAG.items():
        if getattr(arguments, flag) not in (None, False) and not getattr(arguments, mode):
            raise InputError(f"--{flag} is only for --{mode}", f"add --{mode}, or drop it")
    if arguments.watch:
        return _watch(arguments, console)
    if arguments.loopback:
        return _loopback(arguments, console)
    named = arguments.config is not None or arguments.set
    config = options.source(arguments).validate() if named else None
    return _report(console, doctor(config, progress=console.progress))


def _watch(arguments: Namespace, console: Console) -> int:
    from controller.experiments.doctor.position import watch
    from controller.runtime.preflight import LONGEST_RUN_S, check_duration
    from controller.support.arguments import quantity

    config, duration_s = options.source(arguments).validate(), LONGEST_RUN_S
    if arguments.duration is not None:
        check_duration(duration_s := quantity("duration", arguments.duration, "time"), config)
    last = watch(config, lambda look: console.tell(str(look)), duration_s, console.progress)
    console.result(asdict(last), str(last))
    return 0


def _loopback(arguments: Namespace, console: Console) -> int:
    from controller.experiments.doctor.loopback import loopback, report_of
    from controller.runs.folder import to_json
    from controller.support.output import claim_file, keeping_result

    def confirm(summary: str) -> bool:
        if not arguments.yes:
            return console.ask(summary, "Is the amplifier disconnected?")
        console.tell(summary)
        return True

    config = options.source(arguments).validate()
    path = arguments.out or Path(time.strftime("loopback-%Y%m%d-%H%M%S.json"))
    with claim_file(path, overwrite=arguments.overwrite) as place:
        checkup = loopback(config, arguments.input, confirm)
        with keeping_result([]):
            place.write(to_json(report_of(config, checkup)).encode())
    return _report(console, checkup, **written(path.parent, report=path.name))


def _report(console: Console, checkup: "Checkup", **files: Path | None) -> int:
    report = Report(checkup.to_dict())
    report.lines([_shown(finding) for finding in checkup.findings])
    report.files(files)
    report.show(console)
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
