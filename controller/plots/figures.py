"""What every plot shares. pyplot is never used, so no display or global state is touched."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.plots.fonts import make_legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, GREY, RED = "#1668b0", "#e07b10", "#2c9a55", "#6b7280", "#c62828"

_PREFIXES = [(1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n")]


def load_plotting() -> None:
    """Import matplotlib now, in time that would otherwise be spent waiting."""
    for module in ("matplotlib.figure", "matplotlib.backends.backend_agg"):
        import_module(module)


def new_figure(
    height_ratios: list[float], size_in: tuple[float, float] = (8, 7), *, share_x: bool = True
) -> tuple["Figure", list[Any]]:
    """A column of axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size_in, dpi=130)
    axes = figure.subplots(
        len(height_ratios), sharex=share_x, squeeze=False, height_ratios=height_ratios
    )[:, 0].tolist()
    # Fixed margins: a layout engine would draw everything twice.
    inch = 1 / size_in[1]
    spacing = 0.1 if share_x else 0.35
    figure.subplots_adjust(0.11, 0.55 * inch, 0.97, 1 - 0.7 * inch, hspace=spacing)
    for axis in axes:
        lighten(axis)
    return figure, axes


def lighten(axis: Any) -> None:
    axis.grid(alpha=0.25, linewidth=0.6)
    axis.spines[["top", "right"]].set_visible(False)


def scale_for(size: float, unit: str) -> tuple[float, str]:
    """The factor and the prefixed unit in which `size` reads well."""
    step, prefix = next((p for p in _PREFIXES if abs(size) >= 2 * p[0]), _PREFIXES[-1])
    return 1 / step, prefix + unit


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics or as a hidden legend entry."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def save_figure(figure: "Figure", path: Path) -> None:
    """`path` is a draft from `controller.output`, which also puts an OSError into words."""
    make_legible(figure)
    figure.savefig(path, format=path.suffix[1:] or "png")
