"""What all figures share."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

ACCENT, MARK, MUTED = "#1f5fa8", "#c8401e", "#8a919b"
#: A legend with more entries than this hides the plot.
MOST_LABELS = 10
#: Of a column of a two-column journal, in inches. At this width a figure also reads well on a phone.
_WIDTH = 3.5
#: So many letters fit across it in a legend, where an entry's line takes the room of the second number.
_LETTERS, _HANDLE_LETTERS = 58, 7
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dvx+<>p"


def style(fonttype: str = "path") -> AbstractContextManager[None]:
    # Names come from files, so a dollar sign must not start a formula.
    settings: dict[Any, Any] = {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "axes.formatter.useoffset": False,
    }
    settings |= {
        "font.size": 8,
        "axes.titlesize": 9,
        # A fixed place, since finding one takes a third of the time of drawing.
        "axes.titley": 1.0,
        "lines.linewidth": 1.2,
        # Journals refuse the default, Type 3.
        "pdf.fonttype": 42,
        "svg.fonttype": fonttype,
        "svg.hashsalt": "netgain",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
    }
    return matplotlib.rc_context(settings)


def new_figure(rows: int = 1, height: float = 2.7) -> tuple[Figure, list[Any]]:
    """Panels one below the other, each of this height."""
    figure = Figure(figsize=(_WIDTH, rows * height), layout="constrained")
    return figure, list(figure.subplots(rows, squeeze=False).flat)


def legend(figure: Figure) -> None:
    """Below the panels, where it covers nothing."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = max(_LETTERS // (max(map(len, entries)) + _HANDLE_LETTERS), 1)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, columnspacing=1)


def log_axis(axis: Any) -> None:
    """Plain tick labels, since the usual ones are formulas."""
    from matplotlib.ticker import FuncFormatter, LogLocator

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))

    low, high = axis.get_view_interval()
    if high > 100 * low:
        axis.set_major_locator(LogLocator(numticks=7))
        axis.set_ticks([], minor=True)
        return

    def minor(value: float, _: object) -> str:
        return f"{value:g}" if high < 4 * low or f"{value:e}"[0] in "25" else ""

    axis.set_minor_formatter(FuncFormatter(minor))


def short(name: object, length: int = 24) -> str:
    label = str(name)
    return label if len(label) <= length else label[: length - 1] + "…"


def line_styles(count: int, *, markers: bool = False) -> list[dict[str, Any]]:
    """Lines that differ without colour too. Markers are hollow and shrink, so that none hides another."""
    styles = []
    for k in range(count):
        colour = f"C{k}" if count <= MOST_LABELS else matplotlib.colormaps["viridis"](0.9 * k / count)
        own: dict[str, Any] = {"color": colour, "linestyle": _DASHES[k % len(_DASHES)]}
        if markers:
            size = 3.5 + 4.5 * (count - 1 - k) / count
            own |= {"marker": _MARKERS[k % len(_MARKERS)], "markersize": size, "fillstyle": "none"}
        styles.append(own)
    return styles
