"""What every command that makes a run prints of it. Nothing here is slow to import."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli.notices import unsaved
from controller.runs.folder import PLOT_FILE
from controller.support.errors import Interrupted, TripError
from hal.units import format_quantity

if TYPE_CHECKING:
    from controller.runs.run import Run


def reported(perform: Callable[[], "Run"], show: Callable[["Run"], None]) -> "Run":
    """Perform, and show the run, also after a trip or a signal."""
    try:
        run = perform()
    except (TripError, Interrupted) as error:
        if error.run:
            show(error.run)
        raise
    show(run)
    return run


def files_of(run: "Run", plot: str = PLOT_FILE, **more_plots: str) -> dict[str, Path | None]:
    """The folder, and each of the plots that was drawn, by their keys in --json."""
    return {"run": run.folder} | written(run.folder, plot=plot, **more_plots)


def written(folder: Path | None, **names: str) -> dict[str, Path | None]:
    failed = {error.path for error in unsaved}  # What lies there is another's.
    paths = {key: folder and folder / name for key, name in names.items()}
    return {key: p if p and p.exists() and p not in failed else None for key, p in paths.items()}


def file_rows(files: Mapping[str, Path | None]) -> list[tuple[str, str]]:
    return [(key.replace("_", " "), str(path)) for key, path in files.items() if path]


def timing_row(run: "Run") -> tuple[str, str]:
    timing = run.info["timing"]
    text = f"{timing['cycles']} cycles at {format_quantity(timing['rate_hz'], 'Hz')}"
    if (fresh_hz := timing.get("fresh_samples_hz", timing["rate_hz"])) < 0.9 * timing["rate_hz"]:
        text += f" (new samples at {format_quantity(fresh_hz, 'Hz', 3)})"
    if run.info["clock"] == "virtual":
        return "timing", f"{text} on the virtual clock"
    late = ", ".join(
        f"{name} {format_quantity(timing['late_ns'][name] * 1e-9, 's', 3)}"
        for name in ("p50", "p99", "max")
    )
    return "timing", f"{text}, {timing['missed']} missed; late {late}"
