"""Follow a path from a file, a sine or a scan at constant speed, and learn it."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import reported

if TYPE_CHECKING:
    from controller.runs.run import Run

_ASKED = "path", "column", "time_scale", "sine", "frequency", "duration", "scan", "speed", "learn"
_ENTRIES = "rms_error_m", "peak_error_m", "speed_ripple_percent", "trials", "kept_trial"
_TRIALS: layouts.Columns = [
    ("updates", "{number}"),
    ("rms error", "{rms_error_m:3}"),
    ("peak error", "{peak_error_m:3}"),
]
_ROWS: layouts.Rows = {
    "path": "{path}, for {duration_s}",
    "following error": "rms {rms_error_m:3}, peak {peak_error_m:3}",
    "speed ripple": "{speed_ripple_percent:.2g} rms, over each {ripple_over_s}",
}


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    kind = parser.add_mutually_exclusive_group(required=True)
    kind.add_argument("--path", metavar="FILE", help="time and position, or a run that has learned")
    kind.add_argument("--sine", metavar="AMPLITUDE", help="about where the slider is")
    kind.add_argument("--scan", metavar="D", help="a signed distance, at constant speed")
    parser.add_argument("--column", metavar="COLUMN", help="of --path: its positions")
    parser.add_argument("--time-scale", metavar="K", help="of --path: take K times as long")
    parser.add_argument("--frequency", metavar="F", help="of --sine")
    parser.add_argument("--duration", metavar="T", help="of --sine (default: five periods)")
    parser.add_argument("--speed", metavar="V", help="of --scan")
    parser.add_argument(
        "--learn", type=int, default=0, metavar="N", help="repeat N times more, each time better"
    )
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.follow import follow

    config, run = options.source(arguments).validate(), options.run_options(arguments, console)
    asked = {name: getattr(arguments, name) for name in _ASKED}
    reported(console, lambda: follow(config, **asked, **run), _describe)
    return 0


def _describe(run: "Run") -> Report:
    report = Report(dict.fromkeys(_ENTRIES) | run.info.get("follow", {}))
    trials = report.entries["trials"] or []
    if len(trials) > 1:
        report.table(_TRIALS, [{"number": number, **each} for number, each in enumerate(trials)])
        report.row("kept", "the force after {kept_trial} updates")
    report.rows(_ROWS if trials else {"measured": "no path was judged"})
    return report
