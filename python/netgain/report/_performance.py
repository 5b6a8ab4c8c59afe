"""Figures of what a design achieves: over α, over frequency and over time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._types import Array
from ..analysis._landscape import RATIO, Landscape
from ..analysis._ratio import ratios, sweep
from ..analysis._shares import place
from ._loop import Loop
from ._style import ACCENT, MARK, MUTED, legend, line_styles, log_axis, new_figure, short

#: The modelled time for the points of a slice, and how many there are along a line and along a side.
_SLICE_SECONDS = 0.15
_LINE_POINTS, _SIDE_POINTS = (5, 101), (5, 41)
#: Along the diagonal of many parameters, where J is smooth and each point is dear.
_MOST_DIAGONAL_POINTS = 7
#: J* is left out where one takes longer than this in the model.
_SLOWEST_OPTIMUM = 0.25
#: With more parameters, any two of them say little, so all are moved together.
MOST_SLICED = 6
#: A scale spans at least this share of its top, so that a flat surface looks flat.
_LEAST_SPAN = 0.05
_MOST_LINES = 6
_TITLES = {"cost": "J: the H∞ norm", "ratio": "J / J*: the ratio"}


def _scale(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if not finite.any():
        return 0.0, 1.0
    return min(finite.min(), finite.max() * (1 - _LEAST_SPAN)), finite.max()


def _widen(axes: Any) -> None:
    low, high = axes.get_ylim()
    missing = max(_LEAST_SPAN * high - (high - low), 0)
    axes.set_ylim(low - missing / 2, high + missing / 2)


def _count(landscape: Landscape, dimension: int) -> int:
    affordable = (_SLICE_SECONDS / landscape.seconds_each) ** (1 / dimension)
    return int(np.clip(affordable, *(_LINE_POINTS if dimension == 1 else _SIDE_POINTS)))


def _most_telling(loop: Loop) -> list[int]:
    """The one or two parameters that move J most."""
    parameters = loop.problem.parameters
    varying = parameters.varying
    if len(varying) > 2:
        far = parameters.at((parameters.shares(loop.alpha) < 0.5).astype(float))
        ends = np.tile(loop.alpha, (len(varying), 1))
        ends[np.arange(len(varying)), varying] = far[varying]
        values = np.nan_to_num(loop.landscape.at(ends).values, posinf=1e300)
        varying = np.sort(varying[np.argsort(-np.abs(values - loop.peak.top), kind="stable")[:2]])
    return list(varying)


def _lines(x: Array, label: str, cost: Array, optimum: Array | None) -> dict[str, Figure]:
    made = {}
    curves = {"cost": cost} if optimum is None else {"cost": cost, "ratio": ratios(cost, optimum)}
    for name, values in curves.items():
        made[name], (axes,) = new_figure()
        axes.plot(x, np.ma.masked_invalid(values), color=ACCENT, label="J" if name == "cost" else "J / J*")
        if name == "cost" and optimum is not None:
            axes.plot(x, np.ma.masked_invalid(optimum), "--", color=MUTED, label="J*")
        axes.set(title=_TITLES[name], xlabel=label)
    return made


def _along_the_diagonal(loop: Loop, landscape: Landscape) -> dict[str, Figure]:
    shares = np.linspace(0, 1, min(_count(landscape, 1), _MOST_DIAGONAL_POINTS))
    points = place(loop.problem, np.outer(shares, np.ones(len(loop.problem.parameters.varying))))
    _, cost, optimum, _ = landscape.readings(points).T
    label = "all parameters, from low end (0) to high end (1)"
    made = _lines(shares, label, cost, optimum if landscape.quantity == RATIO else None)
    if loop.is_stable:
        made["cost"].axes[0].axhline(loop.peak.top, color=MARK, linestyle=":", label="J at the worst point")
    for figure in made.values():
        _widen(figure.axes[0])
        legend(figure)
    return made


def _on_a_slice(loop: Loop, landscape: Landscape) -> dict[str, Figure]:
    parameters, shown = loop.problem.parameters, _most_telling(loop)
    count = _count(landscape, len(shown))
    grid = [
        np.union1d(np.linspace(low, high, count if i in shown else 0), [loop.alpha[i]])
        for i, (low, high) in enumerate(parameters.bounds)
    ]
    cost, optimum = sweep(landscape, grid)
    has_optimum = landscape.quantity == RATIO
    x, names = grid[shown[0]], [short(parameters.names[i]) for i in shown]
    if len(shown) == 1:
        made = _lines(x, names[0], cost, optimum if has_optimum else None)
        for figure in made.values():
            figure.axes[0].axvline(loop.alpha[shown[0]], color=MARK, linestyle=":", label="worst found")
            _widen(figure.axes[0])
            legend(figure)
        return made
    made = {}
    for name, values in ({"cost": cost} | ({"ratio": ratios(cost, optimum)} if has_optimum else {})).items():
        made[name], (axes,) = new_figure()
        low, high = _scale(values)
        surface = np.ma.masked_invalid(values).reshape(len(x), -1).T
        image = axes.pcolormesh(x, grid[shown[1]], surface, vmin=low, vmax=high, rasterized=True)
        made[name].colorbar(image)
        axes.plot(*loop.alpha[shown], "o", color=MARK, markeredgecolor="white", clip_on=False)
        axes.set(title=_TITLES[name], xlabel=names[0], ylabel=names[1])
    return made


def over_parameters(loop: Loop) -> dict[str, Figure]:
    """J as "cost", and the "ratio" if J* is quick enough."""
    with_optimum = loop.landscape.of(RATIO)
    landscape = with_optimum if with_optimum.seconds_each <= _SLOWEST_OPTIMUM else loop.landscape
    is_many = len(loop.problem.parameters.varying) > MOST_SLICED
    return (_along_the_diagonal if is_many else _on_a_slice)(loop, landscape)


def worst_parameters(loop: Loop) -> Figure:
    """Where each parameter lies in its range at the worst point."""
    parameters = loop.problem.parameters
    shares = parameters.shares(loop.alpha)
    series: dict[str, list[tuple[int, float]]] = {}
    for index in parameters.varying:
        name = parameters.names[index]
        kind = name.rstrip("0123456789") if loop.problem.convoy else ""
        series.setdefault(kind, []).append((int(name[len(kind) :]) if kind else index + 1, shares[index]))
    figure, (axes,) = new_figure(height=1.9)
    for (kind, points), style in zip(series.items(), line_styles(len(series), markers=True), strict=True):
        axes.plot(*np.transpose(points), label=kind, **style | {"linestyle": "none"})
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set_yticks([0, 0.5, 1], ["low", "middle", "high"])
    along = "vehicle" if loop.problem.convoy else "parameter"
    axes.set(title="The worst parameters, in their ranges", xlabel=along, ylim=(-0.1, 1.1))
    legend(figure)
    return figure


def singular_values(loop: Loop) -> Figure:
    frequencies, values = loop.singular_values
    norm = loop.peak.top
    figure, (axes,) = new_figure()
    for others in values.T[1:]:
        axes.plot(frequencies, others, color=MUTED, linewidth=0.7)
    axes.plot(frequencies, values[:, 0], color=ACCENT, label="largest")
    axes.axhline(norm, color=MARK, linestyle="--", linewidth=0.8, label=f"norm {norm:.5g}")
    axes.set(
        title="Singular values at the worst point", xlabel="frequency (rad/s)", ylim=(0, 1.1 * norm or 1)
    )
    log_axis(axes.xaxis)
    legend(figure)
    return figure


def time_response(loop: Loop) -> Figure:
    """A gust of one second on a platoon's leader; for other plants, a step on every disturbance."""
    if platoon := loop.problem.platoon:
        gaps = list(range(platoon.vehicles - 1))
        if len(gaps) > _MOST_LINES:
            gaps = sorted({round(number) - 1 for number in np.geomspace(1, len(gaps), _MOST_LINES)})
        times, outputs = loop.gust_response(gaps)
        labels = [platoon.gap_name(i) for i in gaps]
        title = "Gap errors after a 1 s gust on the leader"
    else:
        times, outputs = loop.step_response()
        largest = np.sort(np.argsort(-np.abs(outputs).max(axis=0), kind="stable")[:_MOST_LINES])
        outputs = outputs[:, largest]
        labels = [short(loop.problem.signals["z"][i]) for i in largest]
        title = "Outputs after a step on all disturbances"
    figure, (axes,) = new_figure()
    for line, label, style in zip(outputs.T, labels, line_styles(len(labels)), strict=True):
        axes.plot(times, line, label=label, **style)
    axes.set(title=title, xlabel="time (s)")
    legend(figure)
    return figure
