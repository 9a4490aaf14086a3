"""Judge stored runs, or traces from other instruments (text, MAT, TDMS, xlsx, Parquet).

Several are compared in one table and one plot.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli.console import Console
from controller.support.errors import InputError

if TYPE_CHECKING:
    from controller.experiments.analyze.analysis import Analysis

_ANY_RECORD = {
    "window": ("W", "a band of ±W in place of the percentage"),
    "filter": ("T", "judge a centred average over T (default: the run's own; 0 for none)"),
    "start": ("T", "judge nothing before this time"),
    "end": ("T", "judge nothing after this time"),
}
READING = {
    "run": ("NAME", "which of a file's several runs or sheets, by name or number"),
    "time": ("COLUMN", "by name, or by number from 1"),
    "position": ("COLUMN", "likewise"),
    "reference": ("COLUMN", "likewise, or `none` to ignore it"),
    "period": ("T", "the time between samples, in place of a time column"),
    "time_unit": ("U", "of a time column that does not name it: s, ms, us or ns"),
    "decimal": ("MARK", "point or comma"),
}
_HINTS = {
    "step_at": ("T", "when the step is (default: by the reference, or by the motion)"),
    "baseline": ("Y", "the level before the step (default: from the trace)"),
    "target": ("Y", "the level that was asked for (default: from the trace)"),
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("records", type=Path, nargs="+", metavar="RUN_OR_FILE")
    parser.add_argument(
        "--criterion", metavar="X", help="band in percent (default: the run's, or 5)"
    )
    for name, (metavar, text) in _ANY_RECORD.items():
        parser.add_argument(f"--{name}", metavar=metavar, help=text)
    parser.add_argument("--step", type=int, metavar="N", help="which of several: 1, 2, … or -1")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw it: .png, .svg or .pdf")
    parser.add_argument("--overwrite", action="store_true", help="replace the plot if it exists")
    traces = parser.add_argument_group("for traces")
    for name, (metavar, text) in (READING | _HINTS).items():
        traces.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=text)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.cli.analyze_reports import comparison, description
    from controller.experiments.analyze.analysis import examine, is_plants_run, is_run
    from controller.experiments.analyze.drawing import check_plot, plot_analyses
    from controller.traces.trace import load_trace

    given = [name for name in READING | _HINTS if getattr(arguments, name) is not None]
    if given and all(map(is_run, arguments.records)) and any(map(is_plants_run, arguments.records)):
        given = [name for name in given if name in READING]  # It does not know its steps.
    if given and all(map(is_run, arguments.records)):
        flag = f"--{given[0].replace('_', '-')}"
        raise InputError(
            f"{flag} is for traces, and a run knows its own columns and steps", f"drop {flag}"
        )
    if arguments.plot:
        check_plot(arguments.plot, len(arguments.records), arguments.overwrite)
    reading = {name: getattr(arguments, name) for name in READING}
    asked = {name: getattr(arguments, name) for name in _ANY_RECORD | _HINTS}
    analyses: list[Analysis] = []
    for path in arguments.records:
        record = path if is_run(path) else load_trace(path, **reading)
        analyses.append(examine(record, arguments.criterion, arguments.step, **asked))
    if arguments.plot:
        plot_analyses(analyses, arguments.plot, arguments.overwrite)

    report = description(analyses[0]) if len(analyses) == 1 else comparison(analyses)
    report.files({"plot": arguments.plot})
    report.show(console)
    return 0 if all(analysis.passed for analysis in analyses) else 1
