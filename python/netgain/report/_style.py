"""What all figures share."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

ACCENT, MARK, MUTED = "#1f5fa8", "#c8401e", "#8a919b"
#: A legend with more entries than this hides the plot.
MOST_LABELS = 10


def style() -> AbstractContextManager[None]:
    # Names come from files, so a dollar sign must not start a formula.
    settings: dict[Any, Any] = {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "axes.formatter.useoffset": False,
    }
    settings |= {
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
    }
    return matplotlib.rc_context(settings)


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.2, 3.6)
) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def log_axis(axis: Any) -> None:
    """Plain tick labels, since the usual ones are formulas."""
    from matplotlib.ticker import FuncFormatter

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))

    def minor(value: float, _: object) -> str:
        low, high = axis.get_view_interval()
        return f"{value:g}" if high < 4 * low or (high < 100 * low and f"{value:e}"[0] in "25") else ""

    axis.set_minor_formatter(FuncFormatter(minor))


def short(name: object, length: int = 24) -> str:
    label = str(name)
    return label if len(label) <= length else label[: length - 1] + "…"


def colours(count: int) -> list[Any]:
    """Distinct for a few lines, and a ramp from first to last for many."""
    if count <= MOST_LABELS:
        return [f"C{k}" for k in range(count)]
    return [matplotlib.colormaps["viridis"](0.9 * k / count) for k in range(count)]
