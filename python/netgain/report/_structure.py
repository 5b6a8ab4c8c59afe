"""Figures of what was designed, and how: graphs, gains and convergence."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..model._problem import compiled
from ..synthesis._result import Design
from ._style import ACCENT, MARK, MOST_LABELS, MUTED, colours, log_axis, new_figure, short

#: With more subsystems, a graph reads better as its adjacency matrix.
_MOST_NODES = 8
_MOST_PANELS = 6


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
        axes.set(xlabel="source", ylabel="subsystem")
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
    figure, panels = new_figure(1, 2, (10.4, 3.2))
    titles = ("Control graph: whose states it measures", "Design graph: whose parameters it knows")
    for axes, title, adjacency in zip(
        panels, titles, (problem.control_graph, problem.design_graph), strict=True
    ):
        _draw_graph(axes, [subsystem.name for subsystem in problem.subsystems], adjacency)
        axes.set_title(title)
    return figure


def gains(design: Design) -> Figure:
    problem, strategy = compiled(design.problem), design.strategy
    layout, parameters = problem.layout, problem.parameters
    targets, sources = problem.gain_names
    shown = np.unique(np.linspace(0, len(layout.blocks) - 1, _MOST_PANELS).round().astype(int))
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    figure, panels = new_figure(rows, columns, (10.4, 3.2 * rows))
    for axes in panels[len(shown) :]:
        axes.remove()
    for axes, k in zip(panels, shown, strict=False):
        block, subsystem = layout.blocks[k], problem.subsystems[k]
        labels = [
            sources[j] if len(block.rows) == 1 else f"{targets[i]} ← {sources[j]}"
            for i in block.rows
            for j in block.columns
        ]
        used = sorted({index for term in block.terms for index in layout.expressions[term].parameters})
        axes.set(title=short(subsystem.name), ylabel="gain")
        if not used:
            axes.bar(
                range(len(labels)),
                strategy(design.worst_parameters)[np.ix_(block.rows, block.columns)].ravel(),
                color=ACCENT,
            )
            axes.set_xticks(
                *((range(len(labels)), labels) if len(labels) <= 2 * MOST_LABELS else ([], [])),
                rotation=45 * (len(labels) > 5),
            )
            continue
        along = next((index for index in used if parameters.names[index] in subsystem.parameters), used[0])
        points = np.tile(design.worst_parameters, (41, 1))
        points[:, along] = np.linspace(parameters.lower[along], parameters.upper[along], len(points))
        values = np.array([strategy(point)[np.ix_(block.rows, block.columns)].ravel() for point in points])
        for line, label, colour in zip(values.T, labels, colours(len(labels)), strict=True):
            axes.plot(points[:, along], line, label=label, color=colour)
        axes.set_xlabel(short(parameters.names[along]))
        if 0 < len(labels) <= MOST_LABELS:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
    return figure


def convergence(design: Design) -> Figure:
    figure, (axes,) = new_figure()
    steps = [step for step in design.history if 0 < step.value < math.inf]
    for searched, label, colour in ((False, "on the scenarios", MUTED), (True, "worst found", ACCENT)):
        own = [step for step in steps if (step.stage in ("search", "proof", "final")) == searched]
        axes.plot(
            [step.seconds for step in own], [step.value for step in own], ".-", label=label, color=colour
        )
    if 0 < design.lower_bound < math.inf:
        axes.axhline(design.lower_bound, color=MARK, linestyle="--", label="lower bound")
    if steps and max(step.value for step in steps) > 3 * min(step.value for step in steps):
        log_axis(axes.yaxis)
    axes.set(title="Convergence", xlabel="seconds", ylabel=design.objective.replace("_", " "))
    axes.legend()
    return figure
