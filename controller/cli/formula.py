"""Ts/Tc for n coincident poles. Without flags, the paper's Tables 2.1 and 3.1, computed."""

from argparse import ArgumentParser, Namespace
from typing import Any

from controller.cli.console import Console
from controller.cli.report import Report


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--order", type=int, metavar="N", help="default: 1 to 20")
    parser.add_argument("--criterion", metavar="X", help="band in percent (default: 5 and 2)")


def execute(arguments: Namespace, console: Console) -> int:
    from controller.support.arguments import criterion_percent

    orders = range(1, 21) if arguments.order is None else [arguments.order]
    given = arguments.criterion
    criteria = [5.0, 2.0] if given is None else [criterion_percent(given)]
    grid = [[_entry(order, criterion) for criterion in criteria] for order in orders]
    entries = [entry for row in grid for entry in row]

    report = Report(entries[0] if len(entries) == 1 else {"rows": entries})
    records = [{str(at): _with_ratio(entry) for at, entry in enumerate(row)} for row in grid]
    exact, errors = [("n", "{0.order}")], [("n", "{0.order}")]
    for at, criterion in enumerate(criteria):
        exact.append((f"{criterion:g} %", f"{{{at}.exact:.4f}}"))
        errors += [
            (f"{criterion:g} % formula", f"{{{at}.formula:.1f}}"),
            ("true/asked", f"{{{at}.ratio:.4f}}"),
            ("error", f"{{{at}.error_percent:+.2f}}"),
        ]
    report.table(exact, records, "Exact Ts/Tc (Table 2.1)")
    if entries[0]["formula"] is not None:
        title = "The formulae, and the settling time that they give (Table 3.1)"
        report.table(errors, records, title)
    report.show(console)
    return 0


def _entry(order: int, criterion: float) -> dict[str, Any]:
    from controller.design.formulae import exact_ratio, formula_ratio

    exact = exact_ratio(order, criterion)
    formula = formula_ratio(order, criterion) if criterion in (2, 5) else None
    return {
        "order": order,
        "criterion_percent": criterion,
        "exact": exact,
        "formula": formula,
        "error_percent": formula and 100 * (exact / formula - 1),
    }


def _with_ratio(entry: dict[str, Any]) -> dict[str, Any]:
    return {**entry, "ratio": entry["formula"] and entry["exact"] / entry["formula"]}
