"""The competitive ratio: J over a baseline, on a grid and then between its points."""

import csv
import io
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks as check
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
from ._audit import UNCONFIRMED
from ._diagnosis import unstabilizable_message
from ._landscape import LOWER_BOUND, RATIO, Landscape, Points, Quantity
from ._search import maximize
from ._shares import corners, place
from ._watch import Progress, Watch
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

#: A grid's axes or else its points, then J and the baseline at each point.
_Table = tuple[list[Array] | Array, Array, Array]
#: With the highest points, ranked.
_Outcome = tuple[Points, _Table]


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
    #: "found", "unstable", "unstabilizable", "time_limit", "interrupted", or "unconfirmed" if a second
    #: check doubts the value.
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


def sweep(landscape: Landscape, axes: list[Array]) -> tuple[Array, Array]:
    """J and the baseline on a grid; NaN outside the parameter set."""
    grid = _Grid(axes)
    grid.fill(landscape, None)
    return grid.cost, grid.optimum


class _Grid:
    def __init__(self, axes: list[Array]) -> None:
        self.axes = axes
        self.cost, self.optimum = np.empty((2, math.prod(map(len, axes))))
        self._spans: list[slice] = []
        self._done = 0

    def fill(self, landscape: Landscape, progress: Progress | None) -> None:
        def receive(span: slice, result: tuple[Array, Array]) -> None:
            self.cost[span], self.optimum[span] = result
            self._spans.append(span)
            self._done += span.stop - span.start
            if progress:
                progress(self._done, len(self.cost))

        landscape.runner.spread(
            _sweep,
            landscape.problem,
            lambda span: (landscape.quantity, landscape.coefficients, self.axes, span),
            len(self.cost),
            landscape.seconds_each / 2,
            receive,
            landscape.problem.network.grid_chunk(landscape.quantity.for_kernel(landscape.problem), self.axes),
        )

    def table(self, problem: Compiled) -> _Table:
        """The points that were reached, and lie in the parameter set."""
        if self._done == len(self.cost) and not problem.parameters.inequalities:
            return self.axes, self.cost, self.optimum
        reached = np.sort(np.r_[(slice(0, 0), *self._spans)])
        inside = reached[~np.isnan(self.cost[reached])]
        return _grid_points(self.axes, inside), self.cost[inside], self.optimum[inside]


def _grid_summits(axes: list[Array], cost: Array, optimum: Array) -> Array:
    """The highest points that no neighbour along an axis exceeds."""

    def at(indices: Any) -> Array:
        """A point outside the parameter set is lower than all others."""
        return np.fmax(ratios(cost[indices], optimum[indices]), -1.0)

    best = np.zeros(0, int)
    for first in range(0, len(cost), _ROWS_AT_A_TIME):
        indices, stride = np.arange(first, min(first + _ROWS_AT_A_TIME, len(cost))), 1
        own = at(slice(first, first + _ROWS_AT_A_TIME))
        indices, own = indices[own >= 0], own[own >= 0]
        for axis in reversed(axes):
            position = indices // stride % len(axis)
            steps = np.array([position > 0, position < len(axis) - 1]) * [[-stride], [stride]]
            high = (own >= at(indices + steps)).all(axis=0)
            indices, own, stride = indices[high], own[high], stride * len(axis)
        best = np.r_[best, indices]
        best = best[np.argsort(-at(best), kind="stable")[:_REFINED]]
    return _grid_points(axes, best)


def _on_grid(watch: Watch, points: int, rng: np.random.Generator, progress: Progress | None) -> _Outcome:
    landscape, problem = watch.landscape, watch.landscape.problem
    grid = _Grid(
        [np.linspace(low, high, points if low < high else 1) for low, high in problem.parameters.bounds]
    )
    with watch.running():
        grid.fill(landscape, progress)
        starts = _grid_summits(grid.axes, grid.cost, grid.optimum)
        if problem.parameters.inequalities:
            # The grid misses the faces that the inequalities make, and may miss a thin set altogether.
            starts = np.vstack([starts, maximize(landscape, rng, thorough=False).alphas[:_REFINED]])
        return landscape.climb(starts, 0.5 / (points - 1)).ranked(), grid.table(problem)
    rows, cost, optimum = table = grid.table(problem)
    if len(cost) == 0:
        return watch.best(), table
    highest = np.argmax(ratios(cost, optimum), keepdims=True)
    return watch.best(_grid_points(rows, highest) if isinstance(rows, list) else rows[highest]), table


def _sampled(watch: Watch, rng: np.random.Generator, progress: Progress | None) -> _Outcome:
    landscape, problem = watch.landscape, watch.landscape.problem
    with watch.running():
        found = watch.search(rng, progress)
        rows = np.vstack([found.alphas, place(problem, corners(len(problem.parameters.varying)))])
        cost, optimum = landscape.readings(rows).T[1:3]
        return found, (rows, cost, optimum)
    nothing = np.empty(0)
    return watch.best(), (np.empty((0, len(problem.parameters.names))), nothing, nothing)


def competitive_ratio(
    problem: Problem,
    strategy: Strategy,
    *,
    points: int = DEFAULT_POINTS,
    executor: Executor | None = None,
    baseline: str = "centralized",
    seed: int = 0,
    progress: Progress | None = None,
    time_limit: float | None = None,
    goal: str | None = None,
) -> Ratio:
    """The highest J(Γ, α) / J*(α) found over the parameter set, with 0 / 0 = 1.

    A grid with `points` along each axis is followed by ascent from its best points. Where there are
    too many parameters for that, samples take the grid's place, and `.method` says so.
    `baseline="structured"` divides by a local optimum among the gains that obey the control graph.
    `progress` is called with the points done and their total, which for samples is an estimate.
    After `time_limit` seconds, or on Ctrl-C, the highest so far is returned, and `.status` says so.
    `.grid` then has the points of a grid that were reached, and no samples.
    Of several H∞ goals, `goal` names one.
    """
    form = compiled(problem).focus(goal)
    coefficients = coefficients_for(form, strategy)
    baseline = check.choice(baseline, "baseline", BASELINES)
    landscape = Landscape(form, coefficients, BASELINES[baseline], Runner.on(executor))
    watch, rng = Watch(landscape, time_limit), generator(seed)
    points, dimension = check.integer(points, "points", 2), len(form.parameters.varying)
    count = points**dimension
    if dimension > _FEW_PARAMETERS and count > (
        _LARGE_GRID if points <= DEFAULT_POINTS else limits.GRID_POINTS
    ):
        found, (rows, cost, optimum) = _sampled(watch, rng, progress)
        method = "sampled"
        how = f"A grid over {dimension} parameters is too large, so the search sampled and climbed."
    elif count > limits.GRID_POINTS:
        raise InputError(
            f"points: a grid of {points}^{dimension} points is above the limit of {limits.GRID_POINTS:,}"
        )
    else:
        found, (rows, cost, optimum) = _on_grid(watch, points, rng, progress)
        method, how = "grid", f"A grid of {len(cost):,} points was refined by ascent from its best ones."
    if baseline == "structured":
        how += " The baseline is a local optimum, so the true ratio may be higher."
    value, doubt = watch.audited(found)
    status, message = (UNCONFIRMED, doubt) if doubt else _verdict(landscape, found) or watch.verdict(how)
    names = form.parameters.names
    return Ratio(value, found.alphas[0], method, baseline, status, message, cost, optimum, names, rows)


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
