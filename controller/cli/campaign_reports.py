"""What `campaign`, `load-step`, `sweep` and `analyze` print alike."""

from argparse import ArgumentParser
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Final, Literal, TypeAlias

from controller.cli.console import Console, table
from controller.cli.reporting import file_rows, files_of, reported, timing_row
from hal.units import format_quantity

if TYPE_CHECKING:
    from controller.runs.run import Run

MOST_LISTED = 10
_RUN_ENTRIES: Final = ("limits", "stop_reason", "trip", "signal", "timing", "gains", "notes")
_Test: TypeAlias = Literal["campaign", "load_step"]


def add_step_limits(parser: ArgumentParser) -> None:
    parser.add_argument("--max-settling-time", metavar="T", help="exit 1 if any step takes longer")
    parser.add_argument("--max-overshoot", metavar="P", help="exit 1 if any is above, in percent")


def report_test(
    console: Console,
    perform: Callable[[], "Run"],
    key: _Test,
    describe: Callable[[Mapping[str, Any]], str],
) -> int:
    """Print `run.info[key]`, also after a trip. Return the exit code."""

    def show(run: "Run") -> None:
        if key in run.info:
            _print_test(console, run, key, describe)
        elif run.folder:
            console.tell(f"`settle analyze` judges what was recorded in {run.folder}")

    run = reported(perform, show)
    return 0 if run.info[key]["passed"] else 1


def _print_test(
    console: Console, run: "Run", key: _Test, describe: Callable[[Mapping[str, Any]], str]
) -> None:
    files = files_of(run)
    design, result = run.info["design"], run.info[key]
    times = {name: design[name] for name in ("asked_settling_time_s", "predicted_settling_time_s")}
    rows = [("result", _verdict(run, key)), timing_row(run), *file_rows(files)]
    if key == "campaign":
        result = {**times, **result}
        asked = f"{cell(times['asked_settling_time_s'], 's')} to {design['criterion_percent']:g} %"
        predicted = cell(times["predicted_settling_time_s"], "s", 5)
        rows.insert(0, ("settling asked", f"{asked}; predicted {predicted}, unless it is ramped"))
    console.notes(run.info["notes"])
    console.result(
        {**result, **{name: run.info[name] for name in _RUN_ENTRIES}, **files},
        f"{describe(run.info[key])}\n\n{table(rows)}",
    )


def _verdict(run: "Run", key: _Test) -> str:
    """Only a limit can be passed."""
    if run.stop_reason != "completed":
        return f"FAILED: ended by {run.stop_reason}"
    if not run.info[key]["passed"]:
        return "FAILED"
    if limits := limits_text(run.info["limits"]):
        return f"passed: {limits}"
    return f"{'every step settled' if key == 'campaign' else 'it recovered'}; no limit was set"


def limits_text(limits: Mapping[str, float | None]) -> str:
    """Those that are set, from keys such as `max_settling_time_s`."""
    texts = []
    for key, most in limits.items():
        _, *words, unit = key.split("_")
        if most is not None:
            amount = f"{most:g} %" if unit == "percent" else format_quantity(most, unit, 5)
            texts.append(f"{' '.join(words)} within {amount}")
    return ", ".join(texts)


def spread_table(groups: Sequence[tuple[str, Mapping[str, Any]]], heading: str) -> str:
    """One row for each named summary of steps."""
    rows = [
        [heading, "settled", "settling mean", "std", "min", "max", "overshoot mean", "std", "max"]
    ]
    for name, group in groups:
        times, peaks = group["settling_time_s"], group["overshoot_percent"]
        digits = {"mean": 5, "std": 2, "min": 5, "max": 5}
        rows.append(
            [
                name,
                f"{group['settled']}/{group['count']}",
                *(cell(times[figure], "s", count) for figure, count in digits.items()),
                *(percent(peaks[figure]) for figure in ("mean", "std", "max")),
            ]
        )
    return table(rows)


def sizes_table(result: Mapping[str, Any]) -> str:
    groups = [(signed(group["size_m"], "m"), group) for group in result["by_size"]]
    return spread_table([*groups, ("all", result["all"])], "step")


def recovery_table(columns: Mapping[str, Mapping[str, Any] | None]) -> str:
    rows = [["", "peak deviation", "at", "recovery", "band"]]
    for name, found in columns.items():
        if found:
            back = found["recovery_time_s"]
            rows.append(
                [
                    name,
                    signed(found["peak_deviation_m"], "m"),
                    cell(found.get("peak_time_s"), "s"),
                    "not recovered" if back is None else cell(back, "s", 5),
                    cell(found.get("band_m"), "m", 3),
                ]
            )
    return table(rows)


def first_few(lines: Sequence[str]) -> list[str]:
    more = len(lines) - MOST_LISTED
    return [*lines[:MOST_LISTED], *([f"and {more} more"] if more > 0 else [])]


def cell(value: float | None, unit: str, digits: int = 4) -> str:
    return "-" if value is None else format_quantity(round(value, 13), unit, digits)


def signed(value: float, unit: str) -> str:
    return "+" * (value > 0) + format_quantity(value, unit)


def percent(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f} %"
