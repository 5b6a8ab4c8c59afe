"""The competitive ratio: J over a baseline, on a grid and then between its points."""

import csv
import io
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _kernel
from .. import _limits as limits
from .._errors import InputError
from .._types import Array, PathName
from ..files._disk import replacing
from ..files._documents import csv_text
from ..model._compiled import Compiled
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for
from ..parallel._executor import Allowance, Executor
from ..parallel._runner import Runner
from ._audit import UNCONFIRMED, audit
from ._diagnosis import unstabilizable_message
from ._landscape import LOWER_BOUND, RATIO, Landscape, Points, Quantity
from ._search import corners, maximize, place
from ._worst_case import generator, unstable_message

DEFAULT_POINTS = 21
BASELINES = {"centralized": RATIO, "structured": Quantity("structured_ratio")}
#: With more parameters than this, a grid that is too large gives way to sampling.
_FEW_PARAMETERS = 4
#: Unless the caller asks for more points than the default, a larger grid is too large.
_LARGE_GRID = 1_000_000
#: So many of the grid's local maxima are climbed from.
_REFINED = 24
#: Rows that are worked on at a time, so that no temporary grows with the grid.
_ROWS_AT_A_TIME = 1 << 16


def _grid_points(axes: list[Array], indices: Any) -> Array:
    points = np.empty((len(indices), len(axes)))
    for i, axis in reversed(list(enumerate(axes))):
        indices, position = np.divmod(indices, len(axis))
        points[:, i] = axis[position]
    return points


def ratios(cost: Array, optimum: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.isinf(cost), np.inf, np.where(cost == optimum, 1.0, cost / optimum))


@dataclass(frozen=True)
class Ratio:
    """The result of `competitive_ratio`."""

    #: J / baseline at `parameters`, which may lie between the points of the grid.
    value: float
    parameters: Array
    #: "grid" or "sampled".
    method: str
    #: "centralized" or "structured".
    baseline: str
    #: "found", "unstable", "unstabilizable", or "unconfirmed" if a second check doubts the value.
    status: str
    message: str = field(repr=False)
    #: J and the baseline at each row of `grid`.
    cost: Array = field(repr=False)
    optimum: Array = field(repr=False)
    _names: tuple[str, ...] = field(repr=False)
    #: The grid's axes, or else the points themselves.
    _points: list[Array] | Array = field(repr=False)

    def _rows(self, first: int) -> Array:
        indices = np.arange(first, min(first + _ROWS_AT_A_TIME, len(self.cost)))
        return (
            _grid_points(self._points, indices) if isinstance(self._points, list) else self._points[indices]
        )

    @cached_property
    def grid(self) -> Array:
        """A row for each point in the parameter set; the last parameter changes fastest."""
        grid = np.empty((len(self.cost), len(self._names)))
        for first in range(0, len(grid), _ROWS_AT_A_TIME):
            grid[first : first + _ROWS_AT_A_TIME] = self._rows(first)
        return grid

    def save_csv(self, path: PathName) -> None:
        """Writes the grid, with the cost, the optimum and their ratio at each point."""
        with replacing(path) as file:
            lines = io.TextIOWrapper(file, "utf-8", newline="")
            writer = csv.writer(lines)
            writer.writerow([*map(csv_text, self._names), "cost", "optimum", "ratio"])
            for first in range(0, len(self.cost), _ROWS_AT_A_TIME):
                cost, optimum = (
                    column[first : first + _ROWS_AT_A_TIME] for column in (self.cost, self.optimum)
                )
                writer.writerows(
                    np.column_stack([self._rows(first), cost, optimum, ratios(cost, optimum)]).tolist()
                )
            lines.detach()


def _sweep(
    problem: Compiled, item: tuple[Quantity, Array, list[Array], slice], allowance: Allowance
) -> tuple[Array, Array]:
    quantity, coefficients, axes, span = item
    return problem.network.sweep(
        quantity.for_kernel(problem), coefficients, axes, span.start, span.stop, allowance.stop
    )


def sweep(
    landscape: Landscape, axes: list[Array], progress: Callable[[int, int], None] | None = None
) -> tuple[Array, Array]:
    """J and the baseline on a grid; NaN outside the parameter set."""
    count, done = math.prod(map(len, axes)), 0
    cost, optimum = np.empty(count), np.empty(count)

    def receive(span: slice, result: tuple[Array, Array]) -> None:
        nonlocal done
        cost[span], optimum[span] = result
        done += span.stop - span.start
        if progress:
            progress(done, count)

    landscape.runner.spread(
        _sweep,
        landscape.problem,
        lambda span: (landscape.quantity, landscape.coefficients, axes, span),
        count,
        landscape.seconds_each / 2,
        receive,
        _kernel.GRID_CHUNK,
    )
    return cost, optimum


def _grid_summits(axes: list[Array], cost: Array, optimum: Array) -> Array:
    """The highest points that no neighbour along an axis exceeds."""

    def at(indices: Any) -> Array:
        return np.nan_to_num(ratios(cost[indices], optimum[indices]), nan=-1.0)

    best = np.zeros(0, int)
    for first in range(0, len(cost), _ROWS_AT_A_TIME):
        indices, stride = np.arange(first, min(first + _ROWS_AT_A_TIME, len(cost))), 1
        own = at(slice(first, first + _ROWS_AT_A_TIME))
        indices, own = indices[own >= 0], own[own >= 0]
        for axis in reversed(axes):
            position = indices // stride % len(axis)
            high = (own >= at(indices - stride * (position > 0))) & (
                own >= at(indices + stride * (position < len(axis) - 1))
            )
            indices, own, stride = indices[high], own[high], stride * len(axis)
        best = np.r_[best, indices]
        best = best[np.argsort(-at(best), kind="stable")[:_REFINED]]
    return _grid_points(axes, best)


def competitive_ratio(
    problem: Problem,
    strategy: Strategy,
    *,
    points: int = DEFAULT_POINTS,
    executor: Executor | None = None,
    baseline: str = "centralized",
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Ratio:
    """The highest J(Γ, α) / J*(α) found over the parameter set, with 0 / 0 = 1.

    A grid with `points` along each axis is followed by ascent from its best points. Where there are
    too many parameters for that, samples take the grid's place, and `.method` says so.
    `baseline="structured"` divides by a local optimum among the gains that obey the control graph.
    `progress` is called with the points done and their total.
    """
    form = compiled(problem)
    coefficients, baseline = (
        coefficients_for(form, strategy),
        check.choice(baseline, "baseline", BASELINES),
    )
    landscape, rng = (
        Landscape(form, coefficients, BASELINES[baseline], Runner.on(executor)),
        generator(seed),
    )
    points, dimension = check.integer(points, "points", 2), len(form.parameters.varying)
    count = points**dimension
    rows: list[Array] | Array
    if dimension > _FEW_PARAMETERS and count > (
        _LARGE_GRID if points <= DEFAULT_POINTS else limits.GRID_POINTS
    ):
        found = maximize(landscape, rng, thorough=True)
        rows = np.vstack([found.alphas, place(form, corners(dimension))])
        cost, optimum = landscape.readings(rows).T[1:3]
        method, how = (
            "sampled",
            f"A grid over {dimension} parameters is too large, so the search sampled and climbed.",
        )
    elif count > limits.GRID_POINTS:
        raise InputError(
            f"points: a grid of {points}^{dimension} points is above the limit of {limits.GRID_POINTS:,}"
        )
    else:
        rows = axes = [
            np.linspace(low, high, points if low < high else 1) for low, high in form.parameters.bounds
        ]
        cost, optimum = sweep(landscape, axes, progress)
        starts = _grid_summits(axes, cost, optimum)
        if form.parameters.inequalities:
            # The grid misses the faces that the inequalities make, and may miss a thin set altogether.
            starts = np.vstack([starts, maximize(landscape, rng, thorough=False).alphas[:_REFINED]])
            inside = np.flatnonzero(~np.isnan(cost))
            rows, cost, optimum = _grid_points(axes, inside), cost[inside], optimum[inside]
        found = landscape.climb(starts, 0.5 / (points - 1)).ranked()
        method, how = "grid", f"A grid of {len(cost):,} points was refined by ascent from its best ones."
    if baseline == "structured":
        how += " The baseline is a local optimum, so the true ratio may be higher."
    value, doubt = audit(landscape, found.alphas[0], found.top)
    status, message = (UNCONFIRMED, doubt) if doubt else _verdict(landscape, found) or ("found", how)
    return Ratio(
        value,
        found.alphas[0],
        method,
        baseline,
        status,
        message,
        cost,
        optimum,
        form.parameters.names,
        rows,
    )


def _verdict(landscape: Landscape, found: Points) -> tuple[str, str] | None:
    if math.isfinite(found.top):
        return None
    problem, infinite = landscape.problem, found.alphas[np.isinf(found.values)]
    hopeless = landscape.of(LOWER_BOUND).at(infinite).ranked()
    if math.isinf(hopeless.top):
        return "unstabilizable", unstabilizable_message(problem, hopeless.alphas[0])
    if math.isinf(landscape.readings(infinite[:1])[0, 1]):
        return "unstable", unstable_message(problem, infinite[0])
    return (
        "found",
        f"The baseline is zero{problem.parameters.where(infinite[0])}, and the "
        "strategy's norm is not. Weight the controls in z.",
    )
