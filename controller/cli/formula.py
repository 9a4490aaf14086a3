"""Ts/Tc for n coincident poles. Without flags, the paper's Tables 2.1 and 3.1, computed."""

from argparse import ArgumentParser, Namespace
from typing import Any

from controller.cli.console import Console, table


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

    exact = [["n", *(f"{criterion:g} %" for criterion in criteria)]]
    exact += [[row[0]["order"], *(f"{entry['exact']:.4f}" for entry in row)] for row in grid]
    text = f"Exact Ts/Tc (Table 2.1)\n{table(exact)}"
    if entries[0]["formula"] is not None:
        errors = [
            ["n", *(h for c in criteria for h in (f"{c:g} % formula", "true/asked", "error"))]
        ]
        errors += [[row[0]["order"], *(c for entry in row for c in _cells(entry))] for row in grid]
        text += (
            f"\n\nThe formulae, and the settling time that they give (Table 3.1)\n{table(errors)}"
        )
    console.result(entries[0] if len(entries) == 1 else {"rows": entries}, text)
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


def _cells(entry: dict[str, Any]) -> list[str]:
    ratio = entry["exact"] / entry["formula"]
    return [f"{entry['formula']:.1f}", f"{ratio:.4f}", f"{entry['error_percent']:+.2f} %"]
