"""The default method on a small problem: many starts, then scenario exchange on exact norms.

Constant gains come first. They are fewer, and a design should depend on α only where that pays.
"""

import itertools
import math

import numpy as np

from .._types import Array
from ..analysis._landscape import COST
from ..analysis._search import place
from ._exchange import TOLERANCE, base_stage, exact_descent, exchange, first_scenarios, restabilize
from ._full_order import full_order_start
from ._multistart import default_restarts, multistart
from ._progress import Job

#: Constant gains this close to the lower bound leave a scheduled start nothing to win.
_NEAR_THE_BOUND = 1.1


def _from_scratch(job: Job, scenarios: Array, restarts: int) -> list[tuple[float, Array]] | None:
    """Candidates with their values; None if constant gains have proved as good as any."""
    stage, simple = base_stage(job, scenarios), job.with_constant_gains()
    found = multistart(simple, stage, scenarios, restarts)
    candidates = [(found.value, simple.lifted(found.coefficients))]
    if simple is job:
        return candidates
    if math.isfinite(found.value):
        constant = simple.lifted(exact_descent(simple)(found.coefficients, scenarios, 0.0).coefficients)
        outcome = exact_descent(job)(constant, scenarios, 0.0)
        candidates, level = [(outcome.value, outcome.coefficients)], outcome.value * (1 + TOLERANCE)
        entry = job.search(constant, scenarios, thorough=False)
        if outcome.value <= _NEAR_THE_BOUND * (job.lower_bound if job.quantity == COST else 1):
            return None if entry.found.top <= level and job.confirm(entry, level) else candidates
    found = multistart(job, stage, scenarios, (restarts + 1) // 2)
    # Only a clear gain is worth gains that swing with α for no reason.
    return [*candidates, (found.value * 1.01, found.coefficients)]


def design_small(job: Job, start: Array | None, hardest: Array, restarts: int | None) -> str:
    scenarios, improve = first_scenarios(job, hardest), exact_descent(job)
    dimension, usual = len(job.problem.parameters.varying), default_restarts(job, len(scenarios))
    candidates: list[tuple[float, Array]] = []
    if start is not None:
        start = restabilize(job, start, scenarios)[0]
        candidates.append((job.on_scenarios(start, scenarios).top, start))
    elif (central := full_order_start(job.problem, hardest[0], job.lower_bound)) is not None:
        outcome = improve(restabilize(job, central, scenarios)[0], scenarios, 0.0)
        candidates.append((outcome.value, outcome.coefficients))
        # Only without parameters and without a limit is that controller the optimum.
        restarts = restarts or (usual if dimension or job.problem.gain_limit else None)
    if restarts or not candidates or math.isinf(candidates[0][0]):
        fresh = _from_scratch(job, scenarios, restarts or usual)
        if fresh is None:
            return "converged"
        candidates += fresh
    value, best = min(candidates, key=lambda candidate: candidate[0])
    if math.isinf(value):
        return "stalled"
    if job.quantity != COST and 0 < dimension <= 3:
        # A ratio design is tight everywhere, and would swing wildly between fewer scenarios.
        shares = itertools.product(np.linspace(0, 1, 3 if dimension == 3 else 5), repeat=dimension)
        scenarios = np.unique(np.vstack([scenarios, place(job.problem, np.array(list(shares)))]), axis=0)
        best = restabilize(job, best, scenarios)[0]
    return exchange(job, best, scenarios, improve, most_new=4 + 2 * dimension)
