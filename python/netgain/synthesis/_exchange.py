"""Scenario exchange: minimize the maximum over a few α, search for worse ones, add them, repeat."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array
from ..analysis._landscape import ABSCISSA, COST
from ..analysis._search import corners, distinct, maximize, place
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._descent import Descent, Stage, descend, gain_price
from ._progress import Job
from ._stabilize import stabilize

#: The exchange has converged when the search exceeds the scenarios by less than this share.
TOLERANCE = 2e-4
#: A value this close to the lower bound is optimal for all purposes.
_AT_THE_BOUND = 1e-4
_MOST_AVERAGING = 0.5
#: The mean would buy gain that the final design has no use for, and that descent sheds only slowly.
_PRICE_OF_AVERAGING = 200
#: The accuracy asked of a round rises by this factor at most.
_TIGHTENING = 5
_MOST_ROUNDS = 60
#: The exchange also ends after so many rounds without a better design.
_PATIENCE = 10

#: From the gains, the scenarios, and the share by which the last search exceeded them.
Improve = Callable[[Array, Array, float], Descent]


def first_scenarios(job: Job, given: Array) -> Array:
    """With the center, and a few corners."""
    dimension = len(job.problem.parameters.varying)
    shares = np.vstack([corners(dimension)[: 1 if 3 < dimension <= 6 else 8], np.ones(dimension)])
    return np.unique(
        np.vstack([given, job.missed, place(job.problem, shares), job.problem.parameters.center]), axis=0
    )


def base_stage(job: Job, scenarios: Array, excess: float = 0.0) -> Stage:
    """The objective on these scenarios.

    The maximum alone would let all other scenarios rise to it, and the points between them go
    unstable. So their mean counts too, by about the `excess` that the last search found.
    """
    averaging = min(excess if job.quantity == COST else excess / 4, _MOST_AVERAGING) * (len(scenarios) > 1)
    stage = Stage(
        gain_price=gain_price(job.problem) * (1 + _PRICE_OF_AVERAGING * averaging), averaging=averaging
    )
    if job.quantity == COST:
        # Without a limit, stopping at the bound would keep whatever gains a long step had reached.
        return replace(stage, target=job.lower_bound * (1 + _AT_THE_BOUND) if job.problem.gain_limit else 0.0)
    return replace(stage, divisors=job.divisors(scenarios).tolist())


def _descend(problem: Compiled, item: tuple[Stage, Array, Array], allowance: Allowance) -> Descent:
    return descend(problem, *item, allowance)


def run_stage(job: Job, stage: Stage, start: Array, scenarios: Array) -> Descent:
    return job.runner.map(_descend, job.problem, [(stage, start, scenarios)])[0]


def exact_descent(job: Job) -> Improve:
    """Descent on exact norms, as accurate as the scenarios so far deserve."""

    def improve(coefficients: Array, scenarios: Array, excess: float) -> Descent:
        accuracy = float(np.clip(0.1 * excess, 2e-5, 1e-3))
        count = job.problem.layout.count
        stage = replace(
            base_stage(job, scenarios, excess),
            iterations=600 + 10 * min(count, 200),
            tolerance=0.2 * accuracy,
            patience=20 + min(count, 120) // 2,
        )
        # A soft maximum lets each step see all the scenarios that are nearly the worst.
        stage = replace(stage, sharpness=0.25 / accuracy)
        return run_stage(job, stage, coefficients, scenarios)

    return improve


def _stabilize(problem: Compiled, item: tuple[Array, Array], allowance: Allowance) -> tuple[Array, float]:
    return stabilize(problem, *item, allowance)


def restabilize(job: Job, coefficients: Array, scenarios: Array) -> tuple[Array, bool]:
    coefficients, abscissa = job.runner.map(_stabilize, job.problem, [(coefficients, scenarios)])[0]
    job.offer(coefficients, math.inf, "stabilize", len(scenarios))
    return coefficients, abscissa < 0


def exchange(
    job: Job,
    coefficients: Array,
    scenarios: Array,
    improve: Improve,
    *,
    most_new: int,
    tolerance: float = TOLERANCE,
    rounds: int = _MOST_ROUNDS,
    excess: float = 1e-2,
) -> str:
    """Runs from gains that stabilize the scenarios; returns a status."""
    excess, best, idle = excess if len(job.problem.parameters.varying) else 0.0, math.inf, 0
    level = job.on_scenarios(coefficients, scenarios).top
    for _ in range(rounds):
        previous = level
        outcome = improve(coefficients, scenarios, excess)
        job.offer(outcome.coefficients, outcome.value, "descent", len(scenarios))
        entry = job.search(outcome.coefficients, scenarios, thorough=False)
        coefficients, old = entry.coefficients, job.on_scenarios(entry.coefficients, scenarios)
        level = old.top
        settled = excess <= 10 * tolerance and level >= previous * (1 - 2 * tolerance)
        accurate = settled or level <= job.lower_bound * (1 + tolerance) * (job.quantity == COST)
        if accurate and entry.found.top <= level * (1 + tolerance):
            if job.confirm(entry, level * (1 + tolerance)):
                return "converged"
            entry = job.searched[-1]
        found = entry.found
        if math.isinf(found.top):
            rightmost = maximize(
                job.landscape(coefficients, ABSCISSA), job.rng, thorough=False, hints=found.alphas[:1]
            )
            scenarios = np.vstack(
                [scenarios, found.alphas[:1], rightmost.alphas[rightmost.values >= 0][:most_new]]
            )
            coefficients, stable = restabilize(job, coefficients, scenarios)
            if not stable:
                return "stalled"
            excess = 1.0
            continue
        excess = min(max(found.top / level - 1 if level > 0 else 0.0, excess / _TIGHTENING), 1.0)
        idle, best = (0, found.top) if found.top < best * (1 - tolerance / 2) else (idle + 1, best)
        if idle >= _PATIENCE:
            return "converged" if best <= level * (1 + 5 * tolerance) else "stalled"
        # Old scenarios go where new ones replace them, or where they lie far below.
        scenarios = distinct(job.problem, found[found.values > level][:most_new] + old, 20 * most_new).alphas
    return "iteration_limit"
