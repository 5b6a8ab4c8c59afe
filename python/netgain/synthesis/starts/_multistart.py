"""Descent from many starts, in rounds that give the better ones ever more iterations."""

import math
from dataclasses import dataclass

import numpy as np

from ..._errors import ConvergenceError, Stopped
from ..._types import Array
from ...analysis._landscape import COST, PENALTY
from ...analysis._worst_case import generator
from ...model._compiled import Compiled
from ...parallel._executor import Allowance
from .._descent import Descent, descend, within_limit
from .._run import Run
from ..steps._exact import exact_descent
from ._stabilize import random_start, stabilize

#: Starts are spread over these sizes, in natural units, as good gains can lie far from 1.
SIZES = (1.0, 0.1, 3.0, 0.3, 30.0, 0.01, 1.0, 10.0, 300.0, 1.0)
#: One start in so many has its rightmost pole pushed, which ends elsewhere than the smooth way.
_PUSHED_ONE_IN = 3
#: Starts run in waves, of this many and then that many times more. The next is spared once the bound is met.
_WAVE = 8
#: While no start is stable, the waves go on up to this many starts.
_MOST_STARTS_TO_STABILIZE = 64
#: The share of the candidates that goes on, and the iterations that they then get.
_ROUNDS = ((1.0, 120), (0.35, 400), (0.12, 1500))
_TOLERANCE, _PATIENCE = 1e-5, 30
#: If the two best end apart by a factor in this range, descent stalls on kinks. Farther apart, they are on
#: different ways, as to an optimum of zero. The best is then shaken by this share.
_ROUGH, _SHAKE = (1.0005, 1.1), 0.1
#: By default there are as many starts as a modelled second allows, at so many evaluations each,
_EVALUATIONS = 1000
#: between these ends for one scenario, and for several.
_ALONE, _SEVERAL = (8, 48), (4, 12)


@dataclass(frozen=True)
class Candidate:
    coefficients: Array
    #: Infinite if it is not stable.
    value: float = math.inf
    score: float = math.inf


def _from_start(
    problem: Compiled, item: tuple[Descent, Array, Array, bool], allowance: Allowance
) -> Candidate:
    descent, scenarios, gains, smooth = item
    try:
        gains, is_stable = stabilize(problem, (gains, scenarios, smooth), allowance)
    except (ConvergenceError, Stopped):
        return Candidate(gains)
    return _go_on(problem, (descent, gains), allowance) if is_stable else Candidate(gains)


def _drawn(run: Run, index: int) -> tuple[Array, bool]:
    """Random gains, and whether they are to be stabilized the smooth way."""
    size = SIZES[(index - 1) % len(SIZES)] if index else 0.0
    return random_start(run.problem, size, generator(run.seed, 1, index)), (index + 1) % _PUSHED_ONE_IN != 0


def _shaken(run: Run, gains: Array, index: int) -> Array:
    return within_limit(
        run.problem, gains * (1 + _SHAKE * generator(run.seed, 2, index).standard_normal(len(gains)))
    )


def _go_on(problem: Compiled, item: tuple[Descent, Array], allowance: Allowance) -> Candidate:
    outcome = descend(problem, item, allowance)
    return Candidate(outcome.coefficients, outcome.value, outcome.score)


def default_restarts(run: Run, scenarios: int) -> int:
    landscapes = run.survey().landscapes if run.goal.is_several else [run.landscape(quantity=COST)]
    seconds_each = _EVALUATIONS * scenarios * sum(landscape.seconds_each for landscape in landscapes)
    return int(np.clip(1 / seconds_each, *(_ALONE if scenarios == 1 else _SEVERAL)))


def multistart(run: Run, scenarios: Array, restarts: int) -> Candidate:
    """The best candidate on these scenarios."""
    base = exact_descent(run, scenarios)
    terms, effort = base.arguments[0], base.effort._replace(tolerance=_TOLERANCE, patience=_PATIENCE)
    descents = [
        Descent("terms", effort._replace(iterations=count), base.scenarios, (terms, math.inf, 0.0, PENALTY))
        for _, count in _ROUNDS
    ]
    candidates: list[Candidate] = []

    def is_enough(new: list[Candidate]) -> bool:
        candidates[:] = sorted(new + candidates, key=lambda candidate: candidate.score)
        run.offer(candidates[0].coefficients, "multistart", candidates[0].value, len(scenarios))
        return candidates[0].value <= max(effort.target, run.goal.target * run.goal.stops_without_a_limit)

    while len(candidates) < restarts or (
        math.isinf(candidates[0].value) and len(candidates) < _MOST_STARTS_TO_STABILIZE
    ):
        done = len(candidates)
        end = min(restarts, _WAVE * max(1, done)) if done < restarts else done + _WAVE
        starts = [(descents[0], scenarios, *_drawn(run, index)) for index in range(done, end)]
        if is_enough(run.runner.map(_from_start, run.problem, starts)):
            return candidates[0]
    for (share, _), descent in zip(_ROUNDS[1:], descents[1:], strict=True):
        stable = [candidate for candidate in candidates if math.isfinite(candidate.value)]
        items = [(descent, candidate.coefficients) for candidate in stable[: max(round(share * restarts), 2)]]
        finalists = sorted(run.runner.map(_go_on, run.problem, items), key=lambda candidate: candidate.score)
        if is_enough(finalists):
            return candidates[0]
    best = candidates[0]
    if any(best.score * _ROUGH[0] < other.score < best.score * _ROUGH[1] for other in finalists[1:2]):
        starts = [
            (descent, scenarios, _shaken(run, best.coefficients, k), False) for k in range(len(finalists))
        ]
        is_enough(run.runner.map(_from_start, run.problem, starts))
    return candidates[0]
