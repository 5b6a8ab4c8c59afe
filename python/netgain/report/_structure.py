"""Figures of what was designed, and how: graphs, gains and convergence."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..model._relative import relative_signals
from ..synthesis._result import Design
from ._loop import Loop
from ._style import ACCENT, MARK, MOST_LABELS, MUTED, legend, line_styles, log_axis, new_figure, short

#: With more subsystems, a graph reads better as its adjacency matrix.
_MOST_NODES = 6
#: Past this many rows, a cell of that matrix stands for several subsystems.
_MOST_CELLS = 100
_MOST_PANELS = 3
_GAIN_POINTS = 41


def _adjacency(design: Design, key: str) -> Any:
    subsystems = design.problem.subsystems
    side = min(len(subsystems), _MOST_CELLS)
    cells = {subsystem.name: k * side // len(subsystems) for k, subsystem in enumerate(subsystems)}
    adjacency = np.zeros((side, side), bool)
    for subsystem in subsystems:
        adjacency[cells[subsystem.name], [cells[name] for name in getattr(subsystem, key)]] = True
    return adjacency


def _draw_graph(axes: Any, names: list[str], adjacency: Any) -> None:
    count = len(names)
    if count > _MOST_NODES:
        axes.imshow(
            adjacency,
            cmap=ListedColormap(["#f1f3f5", ACCENT]),
            vmin=0,
            vmax=1,
            extent=(0.5, count + 0.5, count + 0.5, 0.5),
            interpolation="nearest",
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set(xlabel="source", ylabel="used by")
        return
    angles = np.pi * (1 - 2 * np.arange(count) / count) + (count > 2) * (np.pi / 2 - np.pi / count)
    places = np.column_stack([np.cos(angles), np.sin(angles)]) * (count > 1)
    nodes = [
        axes.text(
            *place,
            short(name, 14),
            ha="center",
            va="center",
            color="white" if own else "black",
            bbox={"boxstyle": "round,pad=0.5", "fc": ACCENT if own else "white", "ec": ACCENT},
        )
        for name, place, own in zip(names, places, adjacency.diagonal(), strict=True)
    ]
    for i, j in np.argwhere(adjacency & ~np.eye(count, dtype=bool)):
        ends = {"patchA": nodes[j].get_bbox_patch(), "patchB": nodes[i].get_bbox_patch()}
        axes.annotate(
            "",
            places[i],
            places[j],
            arrowprops={"arrowstyle": "-|>", "color": "#333", "connectionstyle": "arc3,rad=0.15"} | ends,
        )
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.3, 1.3))
    axes.axis("off")


def graphs(design: Design) -> Figure:
    problem = design.problem
    figure, panels = new_figure(2, height=1.7)
    titles = ("Control graph: whose states it measures", "Design graph: whose parameters it knows")
    for axes, title, key in zip(panels, titles, ("measures", "knows"), strict=True):
        _draw_graph(axes, [subsystem.name for subsystem in problem.subsystems], _adjacency(design, key))
        axes.set_title(title)
    return figure


def _gains_along_the_platoon(loop: Loop) -> Figure:
    problem = loop.problem
    values = dict(zip(zip(*problem.layout.places, strict=True), loop.gains(loop.alpha), strict=True))
    series: dict[str, list[tuple[int, float]]] = {}
    for k, block in enumerate(problem.layout.blocks):
        if not block.rows:
            continue
        for name, column in zip(relative_signals(problem, k), block.columns, strict=True):
            if (block.rows[0], column) not in values:
                continue
            series.setdefault(name, []).append((k + 1, values[block.rows[0], column]))
    figure, (axes,) = new_figure()
    for (name, points), style in zip(series.items(), line_styles(len(series)), strict=True):
        axes.plot(*np.transpose(points), label=name if len(series) <= MOST_LABELS else "", **style)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(title="Gains along the platoon", xlabel="vehicle", ylabel="gain")
    legend(figure)
    return figure


def _draw_gains(axes: Any, loop: Loop, k: int) -> None:
    problem = loop.problem
    layout, parameters = problem.layout, problem.parameters
    targets, sources = problem.gain_names
    block, subsystem = layout.blocks[k], problem.subsystems[k]
    own = [index for index, gain in enumerate(layout.gains) if gain[3] == k]
    places = [layout.gains[index][:2] for index in own]
    labels = [sources[j] if len(block.rows) == 1 else f"{targets[i]} ← {sources[j]}" for i, j in places]
    if pid := problem.model.pid(k):
        names = {(block.rows[i], block.columns[j]): name for _, name, i, j in pid.named_places()}
        labels = [names[place].replace("Tf", "1/Tf") for place in places]
    is_named = 0 < len(labels) <= MOST_LABELS
    axes.set(title=short(subsystem.name), ylabel="gain")
    terms = np.array(block.terms, int)[block.of(loop.landscape.coefficients).any(axis=(0, 1))]
    used = sorted({index for term in terms for index in layout.expressions[term].parameters})
    if not used:
        axes.bar(range(len(labels)), loop.gains(loop.alpha)[own], color=ACCENT)
        axes.set_xticks(*((range(len(labels)), labels) if is_named else ([], [])))
        axes.tick_params("x", labelrotation=45 * (len(labels) > 5))
        return
    along = next((index for index in used if parameters.names[index] in subsystem.parameters), used[0])
    points = np.tile(loop.alpha, (_GAIN_POINTS, 1))
    points[:, along] = np.linspace(parameters.lower[along], parameters.upper[along], len(points))
    values = np.array([loop.gains(point)[own] for point in points])
    for line, label, style in zip(values.T, labels, line_styles(len(labels)), strict=True):
        axes.plot(points[:, along], line, label=label, **style)
    axes.set_xlabel(short(parameters.names[along]))
    if is_named:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.2)


def gains(loop: Loop) -> Figure:
    """Along a long platoon; else of the first, a middle and the last subsystem, over its own parameter."""
    count = len(loop.problem.subsystems)
    if loop.problem.convoy and count > _MOST_NODES:
        return _gains_along_the_platoon(loop)
    active = np.unique([gain[3] for gain in loop.problem.layout.gains] or [0])
    shown = np.unique(active[np.linspace(0, len(active) - 1, _MOST_PANELS).round().astype(int)])
    figure, panels = new_figure(len(shown), height=2.7 if count == 1 else 1.5)
    for axes, k in zip(panels, shown, strict=True):
        _draw_gains(axes, loop, k)
    return figure


def convergence(design: Design) -> Figure:
    figure, (axes,) = new_figure()
    steps = [step for step in design.history if 0 < step.value < math.inf]
    for searched, label, colour in ((False, "scenarios", MUTED), (True, "worst found", ACCENT)):
        own = [step for step in steps if (step.stage in ("search", "proof", "final")) == searched]
        if not own:
            continue
        axes.plot(
            [step.seconds for step in own],
            [step.value for step in own],
            ".-" if searched else ":",
            label=label,
            color=colour,
        )
    if 0 < design.lower_bound < math.inf:
        axes.axhline(design.lower_bound, color=MARK, linestyle="--", label="lower bound")
    if steps and max(step.value for step in steps) > 3 * min(step.value for step in steps):
        log_axis(axes.yaxis)
    axes.set(title="Convergence", xlabel="seconds", ylabel=design.objective.replace("_", " "))
    legend(figure)
    return figure
