"""A simulated step for each of many configs: a grid, random tolerances, or both."""

import csv
import itertools
import math
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from controller.config.model import Config
from controller.design.designer import design_of
from controller.experiments.limits import step_limits
from controller.experiments.procedure import Rig, config_of
from controller.experiments.step import DEFAULT_SIZE_M
from controller.experiments.sweep.case import Trial, check_simulated, redesigns
from controller.experiments.sweep.plan import Grid, Key, Tolerances, plan_cases
from controller.experiments.sweep.pool import map_on_cores
from controller.metrics.spread import StepLimits, spread
from controller.runs.folder import PLOT_FILE, claim_folder, to_json
from controller.runtime.preflight import check_duration
from controller.runtime.session import Progress
from controller.support.arguments import Quantity, quantity, whole
from controller.support.errors import InputError
from controller.support.output import Place, keeping_result, spreadsheet_cell
from controller.support.signals import SignalGuard
from hal.errors import SettleError

FORMAT = 1
INFO_FILE, TABLE_FILE = "sweep.json", "cases.csv"
_PROBES = 4


@dataclass
class Sweep:
    """`cases` has a flat row for each case, so `pandas.DataFrame(sweep.cases)` works.

    `keys` says of each key its unit, whether it is `random`, and whether it `changes` the
    `design`, the true `plant`, `both`, or only the `setup` (a limit, the rate, a device).
    """

    keys: dict[str, dict[str, Any]]
    cases: list[dict[str, Any]] = field(repr=False)
    limits: StepLimits
    notes: list[str]
    folder: Path | None = None

    @property
    def passed(self) -> bool:
        """Whether every case settled within the limits."""
        return all(case["passed"] for case in self.cases)

    def to_dict(self) -> dict[str, Any]:
        """As `settle sweep --json` prints it."""
        return {
            "passed": self.passed,
            "limits": asdict(self.limits),
            "outcomes": dict(Counter(case["outcome"] for case in self.cases)),
            "all": summary_of(self.cases),
            "keys": self.keys,
            "notes": self.notes,
            "cases": self.cases,
        }


def summary_of(cases: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {
        "count": len(cases),
        "settled": sum(case["outcome"] == "settled" for case in cases),
        **{n: spread(case[n] for case in cases) for n in ("settling_time_s", "overshoot_percent")},
    }


def sweep(
    config: Rig = None,
    *,
    grid: Grid | None = None,
    tolerances: Tolerances | None = None,
    samples: int = 100,
    seed: int = 0,
    size: Quantity = DEFAULT_SIZE_M,
    duration: Quantity | None = None,
    raw: bool = False,
    profile: bool = False,
    max_settling_time: Quantity | None = None,
    max_overshoot: Quantity | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    progress: Progress | None = None,
) -> Sweep:
    """Simulate a step at every point of `grid`, each with `samples` uniform draws of `tolerances`.

    `sweep(grid={"controller.law": ["ipd", "smc"]}, tolerances={"sim.mass": "10%"})`. A case that
    trips or is refused is a row like any other. Raises InputError, RefusedError or Interrupted.
    """
    config, grid, tolerances = config_of(config), grid or {}, tolerances or {}
    check_simulated(config)
    duration_s = None if duration is None else quantity("duration", duration, "time")
    if duration_s is not None and "loop.rate" not in {*grid, *tolerances}:
        check_duration(duration_s, config)
    size_m = quantity("size", size, "length")
    if size_m == 0:
        raise InputError(f"size = {size!r} is no step", "step by one count or more")
    limits = step_limits(max_settling_time, max_overshoot)
    if raw and profile:
        raise InputError("raw and profile are both given, and each shapes the move", "drop one")
    trial = Trial(config, size_m, duration_s, bool(raw), limits, bool(profile))
    workers = len(os.sched_getaffinity(0)) if workers is None else whole("workers", workers, 1, 512)
    keys, cases = plan_cases(config, grid, tolerances, samples, seed)
    tell = progress or (lambda _stage, _share: None)

    rows: list[dict[str, Any]] = []
    claim = claim_folder(None if out is None else Path(out), "sweep") if save else nullcontext()
    with SignalGuard(lambda: None).installed(), claim as folder:
        first = _first_valid(trial, cases)
        described = {
            key.name: {
                "unit": key.unit,
                "random": key.name in tolerances,
                "changes": _effect(trial, key, first, cases),
            }
            for key in keys
        }
        stage = f"simulating {len(cases)} cases"
        tell(stage, None)
        with closing(map_on_cores(trial, cases, workers)) as results:
            for row in results:
                rows.append({"case": len(rows) + 1, **row})
                tell(stage, len(rows) / len(cases))

        result = Sweep(described, rows, trial.limits, _notes(config, described, first), folder)
        if folder:
            asked = {"seed": int(seed), "size_m": size_m, "duration_s": duration_s, "raw": raw}
            asked["profile"] = trial.profile
            _save(result, folder, asked | {"config": config.model_dump(mode="json")})
            if plot:
                tell("plotting", None)
                _draw(result, size_m, folder / PLOT_FILE)
    return result


def _first_valid(trial: Trial, cases: list[dict[str, Any]]) -> dict[str, Any]:
    """If no case is even a valid config, the mistake is in the request: raise the first error."""
    errors: list[InputError] = []
    for case in cases:
        try:
            trial.config_for(case)
        except InputError as error:
            errors = errors or [error]
        else:
            return case
    raise errors[0]


def _effect(trial: Trial, key: Key, first: dict[str, Any], cases: list[dict[str, Any]]) -> str:
    """Found by trying, since it depends on the law, and on what the config leaves to defaults."""
    block = key.name.partition(".")[0]
    design, plant = block == "controller", block == "sim"
    values = _some(cases, key.name)
    choices = [name for name in ("controller.law", "controller.spec.method") if name in first]
    for chosen in itertools.product(*(_some(cases, name) for name in choices)):
        gains, plants = [], set()
        for value in values:
            with suppress(SettleError):
                others = first | dict(zip(choices, chosen, strict=True))
                config = trial.config_for(others | {key.name: value})
                plants.add(config.simulation.model_copy(update={"end_stops": None}))
                gains.append(design_of(config).gains)
        design |= any(other != gains[0] for other in gains)
        plant |= len(plants) > 1
    if block == "plant" and not plant:  # Even gains that stay are judged against another model.
        return "design"
    return "both" if design and plant else "design" if design else "plant" if plant else "setup"


def _some(cases: list[dict[str, Any]], name: str) -> list[Any]:
    values = list({repr(case[name]): case[name] for case in cases}.values())
    return values[:: math.ceil(len(values) / _PROBES)]


def _notes(config: Config, keys: dict[str, dict[str, Any]], case: dict[str, Any]) -> list[str]:
    notes = [
        f"{name} changes the design and the simulated rig together; to test robustness, "
        f"vary sim.{name.partition('.')[2]}"
        for name, key in keys.items()
        if key["changes"] == "both" and name.startswith("plant.")
    ]
    if redesigns(case) and set(config.controller.gains.stated) - set(config.controller.kept_gains):
        notes.append("the law or the spec is varied, so each case's gains come from its spec")
    return notes


def _save(result: Sweep, folder: Path, asked: dict[str, Any]) -> None:
    with keeping_result(result.notes):
        with (
            Place(folder / TABLE_FILE).draft() as draft,
            draft.open("w", encoding="utf-8-sig", newline="") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(result.cases[0])
            writer.writerows(map(spreadsheet_cell, case.values()) for case in result.cases)
        text = to_json({"format": FORMAT, **asked, **result.to_dict()}, None)
        Place(folder / INFO_FILE).write(f"{text}\n".encode())


def _draw(result: Sweep, size_m: float, path: Path) -> None:
    from controller.plots.sweep import plot_sweep

    with keeping_result(result.notes), Place(path).draft() as draft:
        plot_sweep(result.keys, result.cases, result.limits, size_m, draft)
