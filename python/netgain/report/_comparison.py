"""Figures of several designs together."""

import math
from collections.abc import Mapping

from matplotlib.figure import Figure

from ._loop import Loop
from ._style import ACCENT, MARK, legend, line_styles, log_axis, new_figure, short
from ._summary import OBJECTIVE_NAMES


def values(loops: Mapping[str, Loop]) -> Figure:
    """A panel for each objective, since a norm and a ratio share no scale."""
    objectives = list(dict.fromkeys(loop.design.objective for loop in loops.values()))
    figure, panels = new_figure(len(objectives), height=0.9 + 0.3 * len(loops) / len(objectives))
    for axes, objective in zip(panels, objectives, strict=True):
        designs = {name: loop.design for name, loop in loops.items() if loop.design.objective == objective}
        found = [design.value for design in designs.values()]
        places = range(len(found))
        bars = axes.barh(places, [value if math.isfinite(value) else 0 for value in found], color=ACCENT)
        axes.bar_label(bars, [f"{value:.5g}" for value in found], padding=3)
        bounds = [design.lower_bound for design in designs.values()]
        axes.plot(bounds, places, "D", color=MARK, markeredgecolor="white", label="lower bound")
        axes.set_yticks(places, [short(name, 16) for name in designs])
        axes.invert_yaxis()
        axes.margins(x=0.25)
        axes.set_title(f"{OBJECTIVE_NAMES[objective].capitalize()} found")
    legend(figure)
    return figure


def singular_values(loops: Mapping[str, Loop]) -> Figure:
    figure, (axes,) = new_figure()
    for (name, loop), style in zip(loops.items(), line_styles(len(loops)), strict=True):
        frequencies, leading = loop.singular_values
        axes.plot(frequencies, leading[:, 0], label=short(name), **style)
    axes.set(title="Largest singular value", xlabel="frequency (rad/s)", ylim=(0, None))
    log_axis(axes.xaxis)
    legend(figure)
    return figure
