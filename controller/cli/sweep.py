"""Simulate a step over a grid of config values, random tolerances, or both.

`sim.*` keys change only the true plant; `plant.*` and `controller.*` keys change the design.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import MOST_LISTED, Report
from controller.cli.run_report import written
from controller.runs.folder import PLOT_FILE
from controller.support.errors import InputError

if TYPE_CHECKING:
    from controller.experiments.sweep.sweep import Sweep

_MOST_ROWS = 60
_CHANGES = {
    "design": "changes the design, and not the true plant",
    "plant": "changes only the true plant: the gains stay",
    "both": "changes the design and the true plant together",
    "setup": "changes the set-up: the gains and the true plant stay",
}


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="an axis of the grid: A,B,C or LOW..HIGH:COUNT[:log]; 2x is twice the config's value",
    )
    parser.add_argument(
        "--tolerance",
        action="append",
        default=[],
        metavar="KEY=WIDTH",
        help="draw uniformly: 10%% or 0.2kg either side of the config's value, or LOW..HIGH",
    )
    parser.add_argument(
        "--samples", type=int, metavar="N", help="draws at each point of the grid (default: 100)"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the draws (default: 0)"
    )
    options.add_step(parser)
    options.add_profile(parser)
    options.add_output(parser)
    options.add_step_limits(parser)
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.sweep.sweep import TABLE_FILE, sweep

    if arguments.samples is not None and not arguments.tolerance:
        raise InputError("--samples has nothing to draw", "add --tolerance KEY=10%, or drop it")
    config = options.source(arguments).validate()
    result = sweep(
        config,
        profile=arguments.profile,
        grid=_assignments("--vary", arguments.vary),
        tolerances=_assignments("--tolerance", arguments.tolerance),
        samples=100 if arguments.samples is None else arguments.samples,
        seed=arguments.seed,
        max_settling_time=arguments.max_settling_time,
        max_overshoot=arguments.max_overshoot,
        workers=arguments.workers,
        **options.step_options(arguments),
        **options.output_options(arguments, console),
    )
    report = Report(result.to_dict(), result.notes)
    _add_cases(report, result)
    report.rows({name: _CHANGES[key["changes"]] for name, key in result.keys.items()})
    spec = config.controller.spec
    varied = any(name.startswith("controller.spec") or name == "controller" for name in result.keys)
    asked = {"asked_settling_time_s": spec.settling_time, "criterion_percent": spec.criterion}
    report.row("settling asked", layouts.ASKED + ", except as varied" * varied, **asked)
    passed = sum(case["passed"] for case in result.cases)
    if limits := layouts.limits_text(asdict(result.limits)):
        report.row("passed", f"{passed} of {len(result.cases)}: {limits}")
    else:
        report.row("settled", f"{passed} of {len(result.cases)}; no limit was set")
    report.files(written(result.folder, table=TABLE_FILE, plot=PLOT_FILE))
    report.show(console)
    return 1 if not passed or (limits and not result.passed) else 0


def _assignments(flag: str, given: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for assignment in given:
        key, _, values = (part.strip() for part in assignment.partition("="))
        if not (key and values):
            raise InputError(f"{flag} {assignment!r}", "write key.path=values; see --help")
        if key in found:
            raise InputError(f"{key} is varied twice", "give each key once")
        found[key] = values
    return found


def _add_cases(report: Report, result: "Sweep") -> None:
    """Every case of a small grid; else the spread at each point, and the worst cases."""
    from controller.experiments.sweep.sweep import summary_of

    gridded = [name for name, key in result.keys.items() if not key["random"]]
    if len(gridded) == len(result.keys) and len(result.cases) <= _MOST_ROWS:
        _add_table(report, result, result.cases)
        return
    points: dict[str, list[dict[str, Any]]] = {}
    for case in result.cases:
        points.setdefault(", ".join(_values(result, case, gridded)), []).append(case)
    groups = list(points.items()) if 1 < len(points) <= _MOST_ROWS else []
    report.table(
        [(", ".join(gridded) if groups else "cases", "{name}"), *layouts.SPREAD],
        [{"name": name, **summary_of(own)} for name, own in [*groups, ("all", result.cases)]],
    )
    worst = sorted(result.cases, key=lambda c: (c["passed"], -(c["settling_time_s"] or 1e99)))
    _add_table(report, result, worst[: MOST_LISTED // 2], "The worst:")


def _add_table(
    report: Report, result: "Sweep", cases: list[dict[str, Any]], title: str = ""
) -> None:
    columns = [
        ("case", "{case}"),
        *((name, f"{{varied{index}}}") for index, name in enumerate(result.keys)),
        ("settling", "{settling_time_s:5}"),
        ("overshoot", "{overshoot_percent}"),
        ("peak output", "{peak_output_v:3}"),
        ("", "{remark}"),
    ]
    records = []
    for case in cases:
        remark = case["reason"].partition("\n")[0]
        if case["outcome"] in ("tripped", "refused"):
            remark = f"{case['outcome']}: {remark.partition('; ')[0]}"
        varied = enumerate(_values(result, case, list(result.keys)))
        records.append({**case, "remark": remark, **{f"varied{at}": text for at, text in varied}})
    report.table(columns, records, title)


def _values(result: "Sweep", case: Mapping[str, Any], names: list[str]) -> list[str]:
    from controller.plots.sweep import value_text

    return [value_text(case[name], result.keys[name]["unit"]) for name in names]
