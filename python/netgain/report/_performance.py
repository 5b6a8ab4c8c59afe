"""Figures of what a design achieves: over α, over frequency and over time."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.linalg import expm

from .._types import Array
from ..analysis._landscape import COST, RATIO, Landscape
from ..analysis._norm import hinf_norm
from ..analysis._ratio import ratios, sweep
from ..analysis._string_stability import gap_errors
from ..model._problem import compiled
from ..model._strategy import coefficients_for
from ..parallel._runner import Runner
from ..synthesis._result import Design
from ._style import ACCENT, MARK, MOST_LABELS, MUTED, colours, log_axis, new_figure, short

#: The modelled time that the slice through α may take.
_SLICE_SECONDS = 5.0
_MOST_SINGULAR_VALUES = 6
_TIME_STEPS = 600


def _slice(landscape: Landscape, through: Array) -> tuple[list[int], list[Array]]:
    """The one or two parameters that move J most, and the axes of a grid along them."""
    parameters = landscape.problem.parameters
    varying = parameters.varying
    if len(varying) > 2:
        ends = np.tile(through, (len(varying), 1))
        ends[np.arange(len(varying)), varying] = parameters.at(
            (parameters.shares(through) < 0.5).astype(float)
        )[varying]
        values = np.nan_to_num(landscape.of(COST).at(np.vstack([through, ends])).values, posinf=1e300)
        varying = np.sort(varying[np.argsort(-np.abs(values[1:] - values[0]), kind="stable")[:2]])
    side = int(
        np.clip(
            (_SLICE_SECONDS / landscape.seconds_each) ** (1 / len(varying)),
            5,
            201 if len(varying) == 1 else 61,
        )
    )
    return varying.tolist(), [
        np.linspace(low, high, side) if i in varying else through[i : i + 1]
        for i, (low, high) in enumerate(landscape.problem.parameters.bounds)
    ]


def over_parameters(design: Design, runner: Runner) -> tuple[Figure, Figure]:
    """J and the ratio, on a slice through the worst point."""
    problem, worst = compiled(design.problem), design.worst_parameters
    landscape = Landscape(problem, coefficients_for(problem, design.strategy), RATIO, runner)
    shown, grid = _slice(landscape, worst)
    cost, optimum = sweep(landscape, grid)
    figures = []
    for title, values in (("J: the H∞ norm", cost), ("J / J*: the ratio", ratios(cost, optimum))):
        figure, (axes,) = new_figure()
        x, finite = grid[shown[0]], np.ma.masked_invalid(values)
        if len(shown) == 1:
            axes.plot(x, finite, color=ACCENT, label="J")
            axes.axvline(worst[shown[0]], color=MARK, linestyle=":", label="worst found")
            if values is cost:
                axes.plot(x, np.ma.masked_invalid(optimum), color=MUTED, label="J*")
                axes.legend()
        else:
            image = axes.pcolormesh(x, grid[shown[1]], finite.reshape(len(x), -1).T, rasterized=True)
            figure.colorbar(image)
            axes.plot(*worst[shown], "o", color=MARK, markeredgecolor="white", clip_on=False)
            axes.set_ylabel(short(problem.parameters.names[shown[1]]))
        axes.set(title=title, xlabel=short(problem.parameters.names[shown[0]]))
        figures.append(figure)
    return figures[0], figures[1]


def singular_values(design: Design) -> Figure:
    A, B, C, D = design.strategy.closed_loop_matrices(design.worst_parameters)
    poles, norm = np.linalg.eigvals(A), hinf_norm(A, B, C, D)
    peak = [norm.frequency] if 0 < norm.frequency < math.inf else []
    span = np.r_[np.abs(poles), peak]
    frequencies = np.union1d(
        np.geomspace(span.min() / 30, span.max() * 10, 300 if len(A) < 60 else 120),
        [*peak, *np.sort(poles.imag[poles.imag > -3 * poles.real])[:60]],
    )
    responses = (C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B) + D for frequency in frequencies)
    values = np.array(
        [np.linalg.svd(response, compute_uv=False)[:_MOST_SINGULAR_VALUES] for response in responses]
    )
    figure, (axes,) = new_figure()
    axes.plot(frequencies, values[:, 1:], color=MUTED, linewidth=0.8)
    axes.plot(frequencies, values[:, 0], color=ACCENT, label="largest")
    axes.axhline(norm.value, color=MARK, linestyle="--", linewidth=0.8, label=f"norm {norm.value:.5g}")
    axes.set(
        title="Singular values at the worst point",
        xlabel="frequency (rad/s)",
        ylim=(0, 1.2 * norm.value or 1),
    )
    log_axis(axes.xaxis)
    axes.legend(loc="upper right", ncols=2)
    return figure


def time_response(design: Design) -> Figure:
    """A gust of one second on a platoon's leader; for other plants, a step on every disturbance."""
    A, B, C, D = design.strategy.closed_loop_matrices(design.worst_parameters)
    platoon, n = compiled(design.problem).platoon, len(A)
    horizon = 5 / -np.linalg.eigvals(A).real.max()
    if platoon:
        horizon, C, D = (
            min(1 + horizon * (1 + platoon.vehicles / 5), 30 + 3 * platoon.vehicles),
            gap_errors(platoon, n),
            np.zeros((platoon.vehicles - 1, B.shape[1])),
        )
        push, labels = np.eye(B.shape[1])[0], [platoon.gap_name(i) for i in range(len(C))]
        pushed = math.ceil(_TIME_STEPS / horizon)
        step, title = 1 / pushed, "Gap errors after a gust of 1 s on the leader"
    else:
        push, labels = np.ones(B.shape[1]), [f"z{i + 1}" for i in range(len(C))]
        pushed, step, title = (
            _TIME_STEPS + 1,
            horizon / _TIME_STEPS,
            "Outputs after a unit step on all disturbances",
        )
    advance = expm(step * np.block([[A, (B @ push)[:, None]], [np.zeros((1, n + 1))]]))
    times, state, outputs = step * np.arange(int(horizon / step) + 1), np.zeros(n + 1), []
    for k in range(len(times)):
        state[n] = k < pushed
        outputs.append(C @ state[:n] + D @ push * state[n])
        state = advance @ state
    figure, (axes,) = new_figure()
    for line, label, colour in zip(np.transpose(outputs), labels, colours(len(labels)), strict=True):
        named = len(labels) <= MOST_LABELS or label in (labels[0], labels[len(labels) // 2], labels[-1])
        axes.plot(times, line, color=colour, linewidth=1.2, label=label if named else None)
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.set(title=title, xlabel="time (s)")
    axes.legend()
    return figure
