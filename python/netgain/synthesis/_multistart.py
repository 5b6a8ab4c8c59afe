"""Descent from many starts, in rounds that give the better ones ever more iterations."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._errors import ConvergenceError, Stopped
from .._types import Array
from ..analysis._worst_case import generator
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._descent import Stage, descend
from ._progress import Job
from ._stabilize import random_start, stabilize

#: Starts are spread over these sizes, in natural units, as good gains can lie far from 1.
_SIZES = (0.0, 1.0, 0.1, 3.0, 0.3, 30.0, 0.01, 1.0, 10.0, 300.0)
#: Starts run in waves of this many, and the next wave is spared once the lower bound is met.
_WAVE = 8
#: While no start is stable, the waves go on up to this many starts.
_MOST_STARTS_TO_STABILIZE = 64
#: The share of the candidates that goes on, and the iterations that they then get.
_ROUNDS = ((1.0, 120), (0.35, 400), (0.12, 1500))


@dataclass(frozen=True)
class Candidate:
    coefficients: Array
    #: Infinite if it is not stable, and then `abscissa` says how close it came.
    value: float
    score: float = math.inf
    abscissa: float = -math.inf


def _from_start(problem: Compiled, item: tuple[Stage, Array, int, int], allowance: Allowance) -> Candidate:
    stage, scenarios, seed, index = item
    coefficients = random_start(
        problem, _SIZES[index % len(_SIZES)] or (index > 0), generator(seed, 1, index)
    )
    try:
        coefficients, abscissa = stabilize(problem, coefficients, scenarios, allowance, smooth=index % 3 != 2)
    except (ConvergenceError, Stopped):
        return Candidate(coefficients, math.inf, abscissa=math.inf)
    if not abscissa < 0:
        return Candidate(coefficients, math.inf, abscissa=abscissa)
    return _go_on(problem, (stage, scenarios, coefficients), allowance)


def _go_on(problem: Compiled, item: tuple[Stage, Array, Array], allowance: Allowance) -> Candidate:
    stage, scenarios, coefficients = item
    return Candidate(*descend(problem, stage, coefficients, scenarios, allowance)[:3])


def default_restarts(job: Job, scenarios: int) -> int:
    """As many as about a second of work allows, by the model of an evaluation's time."""
    seconds_each = 1000 * scenarios * job.norm_seconds
    return int(np.clip(1.0 / seconds_each, 8 if scenarios == 1 else 4, 48 if scenarios == 1 else 12))


def multistart(job: Job, stage: Stage, scenarios: Array, restarts: int) -> Candidate:
    """The best candidate on these scenarios."""
    candidates: list[Candidate] = []

    def rank(new: list[Candidate], kept: list[Candidate]) -> bool:
        """Returns whether the search may end."""
        candidates[:] = sorted(new + kept, key=lambda candidate: (candidate.score, candidate.abscissa))
        job.offer(candidates[0].coefficients, candidates[0].value, "multistart", len(scenarios))
        return candidates[0].value <= stage.target or job.runner.stop.due

    first = replace(stage, iterations=_ROUNDS[0][1])
    while len(candidates) < restarts or (
        math.isinf(candidates[0].value) and len(candidates) < _MOST_STARTS_TO_STABILIZE
    ):
        done = len(candidates)
        end = min(restarts, max(_WAVE, 8 * done)) if done < restarts else done + _WAVE
        if rank(
            job.runner.map(
                _from_start, job.problem, [(first, scenarios, job.seed, index) for index in range(done, end)]
            ),
            candidates,
        ):
            return candidates[0]
    for share, iterations in _ROUNDS[1:]:
        count = min(
            max(round(share * restarts), 2), sum(math.isfinite(candidate.value) for candidate in candidates)
        )
        items = [
            (replace(stage, iterations=iterations), scenarios, candidate.coefficients)
            for candidate in candidates[:count]
        ]
        if rank(job.runner.map(_go_on, job.problem, items), candidates):
            break
    return candidates[0]
