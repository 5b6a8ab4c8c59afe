"""The proof for a long network, by supply rates. `docs/certificates.md` has the argument."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._cells import Cell
from ._landscape import ABSCISSA, COST, Landscape, Points

#: A piece with more parameters, or a link with more variables, would take hours.
MOST_LOCAL_PARAMETERS, _WIDEST_LINK = 6, 24
#: Each task proves the level over this factor of frequencies among the poles, and over its square above them.
_STRETCH = 10**0.5
#: In terms of the frequencies that resolve the response: where the first task ends, and the last one begins.
_FIRST_EDGE, _LAST_EDGE = 10.0, 100.0
#: Of the plant's typical rate: the slowest frequency, where the kernel names none.
_USUAL_SLOWEST = 1e-3
#: Just above π, where the last task ends in discrete time.
_HALF_TURN = 3.1416
#: What disturbs each equation at least, in natural units. More is cheaper to check, and less is tighter.
_NOISES = (1e-3, 2e-5)
#: First it is this times the root of the gap, as the bound rises with its square.
_FIRST_NOISE = 0.1
#: A point is worth a new level if it raises the lower bound by this share of the gap.
_WORTH_A_LEVEL = 0.1
#: Where the bound is not tight, a box is halved up to so many times. Then the gap widens by the factor.
_MOST_SPLITS, _WIDENING = 3, 1.6
_WIDEST_GAP = 100.0
#: A blamed parameter is moved by these shares of its range, to find a narrow peak or unstable spot.
_PROBES = np.outer([-1, 1], 10.0 ** np.arange(-7, -0.9, 0.5)).ravel()
_MOST_CLIMBS = 2


class _Stretch(NamedTuple):
    first: float
    last: float
    #: If it is given, a position is this frequency over ω.
    edge: float | None = None


class _Outcome(NamedTuple):
    reached: float
    bands: int
    #: The α that is pointed at, and the parameter to split.
    obstacle: tuple[list[float], int | None] | None


def falls_into_pieces(landscape: Landscape) -> bool:
    """Whether the loop has pieces that are smaller than the whole, and small enough for this proof."""
    problem = landscape.problem
    if landscape.quantity != COST or problem.has_feedthrough:
        return False
    parameters, widest, _ = problem.network.pieces(landscape.coefficients)
    is_local = parameters <= min(MOST_LOCAL_PARAMETERS, len(problem.parameters.varying) - 1)
    return is_local and widest <= _WIDEST_LINK


def _prove(
    problem: Compiled, item: tuple[Array, Cell, _Stretch, float, float], allowance: Allowance
) -> _Outcome:
    return _Outcome(*problem.network.prove_stretch(*item, allowance.stop))


def _is_stable(problem: Compiled, item: tuple[Array, Array], allowance: Allowance) -> bool:
    return problem.network.proves_stability(*item, allowance.stop)


def _stretches(landscape: Landscape, alpha: Array) -> list[_Stretch]:
    network = landscape.problem.network
    rate = network.units()[0]
    resolving = network.frequencies(landscape.coefficients, alpha, 0.0, landscape.runner.stop)
    resolving = resolving or [0, _USUAL_SLOWEST * rate, rate]
    edges = [0.0, _FIRST_EDGE * resolving[1]]
    last = _LAST_EDGE if landscape.problem.dt else _LAST_EDGE * resolving[-1]
    while edges[-1] < last:
        edges.append(edges[-1] * (_STRETCH if edges[-1] < resolving[-1] else _STRETCH**2))
    if landscape.problem.dt:
        return [
            _Stretch(*ends) for ends in pairwise([*(2 * math.atan(edge / 2) for edge in edges), _HALF_TURN])
        ]
    return [*(_Stretch(*ends) for ends in pairwise(edges)), _Stretch(0.0, 1.0, edges[-1])]


class SupplyProof:
    def __init__(
        self, landscape: Landscape, found: Points, progress: Callable[[float, float], None] | None
    ) -> None:
        self.landscape, self.best, self.progress = landscape, found[:1], progress
        self.upper, self.examined, self.stalled_at = math.inf, 0, found.alphas[0]
        self._pieces = landscape.problem.network.pieces(landscape.coefficients)[2]
        self._noise, self._is_stable = math.inf, False
        parameters = landscape.problem.parameters
        self._whole = parameters.lower.tolist(), parameters.upper.tolist()

    def _run(
        self, tasks: list[tuple[Cell, _Stretch]], level: float, on_proof: Callable[[], None] | None = None
    ) -> list[tuple[Cell, _Stretch, _Outcome]]:
        """What is left of the tasks."""
        landscape, outcomes = self.landscape, {}

        def receive(index: int, outcome: _Outcome) -> None:
            outcomes[index] = outcome
            self.examined += outcome.bands * self._pieces
            if on_proof and outcome.reached >= tasks[index][1].last:
                on_proof()

        items = [(landscape.coefficients, box, stretch, level, self._noise) for box, stretch in tasks]
        landscape.runner.each(_prove, landscape.problem, items, receive)
        return [
            (box, stretch._replace(first=outcomes[k].reached), outcomes[k])
            for k, (box, stretch) in enumerate(tasks)
            if outcomes[k].reached < stretch.last
        ]

    def _look_at(self, obstacles: list[tuple[list[float], int | None]]) -> None:
        """Raises the lower bound by what lies at, or above, the points that the candidates blame."""
        landscape, parameters = self.landscape, self.landscape.problem.parameters
        points = [np.array([alpha for alpha, _ in obstacles])]
        for alpha, index in obstacles[:_MOST_CLIMBS]:
            if index is not None:
                points.append(np.tile(alpha, (len(_PROBES), 1)))
                points[-1][:, index] += _PROBES * (parameters.upper - parameters.lower)[index]
        found = landscape.at(landscape.problem.network.project(np.vstack(points), False)).ranked()
        if math.isfinite(found.top):
            found += landscape.climb(found.alphas[:_MOST_CLIMBS], 1e-3, 1e-6)
        if math.isfinite(found.top) and not landscape.problem.network.is_sparse:
            found += landscape.at(landscape.of(ABSCISSA).climb(points[0][:_MOST_CLIMBS], 1e-3, 1e-5).alphas)
        self.best = (self.best + found).ranked()[:1]

    def _holds_in_halves(
        self, box: Cell, stretch: _Stretch, outcome: _Outcome, level: float, splits: int
    ) -> bool:
        if not splits or outcome.obstacle is None or (index := outcome.obstacle[1]) is None:
            return False
        lower, upper = box
        middle = [(lower[index] + upper[index]) / 2]
        halves = (
            (lower, upper[:index] + middle + upper[index + 1 :]),
            (lower[:index] + middle + lower[index + 1 :], upper),
        )
        left = self._run([(half, stretch) for half in halves], level)
        return all(self._holds_in_halves(*task, level, splits - 1) for task in left)

    def reach(self, gap: float) -> str:
        """Tries to prove a bound within `gap`, or else the least that it can; returns a status."""
        landscape, stretches = self.landscape, _stretches(self.landscape, self.best.alphas[0])
        item = (landscape.coefficients, self.best.alphas[0])
        self._is_stable = self._is_stable or landscape.runner.map(_is_stable, landscape.problem, [item])[0]
        if not self._is_stable:
            return "stalled"
        # The sliver keeps upper / lower - 1 within the gap after rounding.
        wanted = allowed = gap * (1 - 1e-6)
        self._noise = min(self._noise, _FIRST_NOISE * math.sqrt(min(gap, 1.0)))
        total, done, level = len(stretches), 0, 0.0

        def on_proof() -> None:
            nonlocal done
            done += 1
            if self.progress:
                self.progress(allowed, done / total)

        while stretches:
            lower = self.best.top
            level = max(level, lower * (1 + allowed), np.finfo(float).tiny ** 0.125)
            left = self._run([(self._whole, stretch) for stretch in stretches], level, on_proof)
            stretches = [stretch for _, stretch, _ in left]
            if left and self._noise > _NOISES[0]:
                self._noise = _NOISES[0]
                continue
            if obstacles := [outcome.obstacle for *_, outcome in left if outcome.obstacle]:
                self.stalled_at = np.array(obstacles[0][0])
                self._look_at(obstacles)
            if math.isinf(self.best.top):
                return "unstable"
            if not left or self.best.top > lower * (1 + _WORTH_A_LEVEL * allowed):
                continue
            if self._noise > _NOISES[-1]:
                self._noise = _NOISES[-1]
                continue
            while left and self._holds_in_halves(*left[0], level, _MOST_SPLITS):
                del left[0], stretches[0]
                on_proof()
            allowed *= _WIDENING if left else 1
            if allowed > max(_WIDEST_GAP, wanted):
                return "stalled"
        self.upper = min(self.upper, level)
        return "certified" if self.upper <= self.best.top * (1 + gap) or self.best.top == 0 else "not_tight"
