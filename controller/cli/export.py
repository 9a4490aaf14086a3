"""Write a run's samples as CSV, MAT or Parquet, by the file's ending."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from controller.cli.console import Console

_SPREADSHEET_ROWS = 1 << 20


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help=".csv, .mat or .parquet"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def execute(arguments: Namespace, console: Console) -> int:
    from controller.runs.damage import damage_notes
    from controller.runs.export import export
    from controller.runs.run import load_run
    from controller.runs.terms import steps_not_in_samples

    run = load_run(arguments.run)
    path = export(run, arguments.output, overwrite=arguments.overwrite, progress=console.progress)
    rows, notes = len(run.samples), damage_notes(run)
    if not rows and run.info["kind"] == "jitter":
        notes.append("`settle jitter` stores its cycles only with --keep-samples")
    if run.stop_reason != "completed":
        notes.append(f"the run did not complete ({run.stop_reason}); this is all that it recorded")
    notes += [
        f"step {number} is no longer in these samples: export {run.folder}/step-{number}"
        for number in steps_not_in_samples(run)
    ]
    if path.suffix.lower() == ".csv" and rows >= _SPREADSHEET_ROWS:
        notes.append(f"a spreadsheet shows only the first {_SPREADSHEET_ROWS:,} rows")
    console.notes(notes)
    console.result(
        {"file": path, "rows": rows, "columns": run.columns, "notes": notes},
        f"{path}: {rows} rows of {', '.join(run.columns)}",
    )
    return 0
