"""The default method, which picks its way by the problem's size and sparsity.

Both ways tune constant gains first. Those are fewer, and a design should depend on α only where
that buys something.
"""

import itertools
import math

import numpy as np

from .._errors import Stopped
from .._types import Array
from ..analysis._landscape import COST
from ..analysis._search import place, random_shares
from ..model._problem import Problem
from ._descent import Descent
from ._exchange import TOLERANCE, base_stage, exact_descent, exchange, first_scenarios, restabilize
from ._full_order import full_order_start
from ._multistart import default_restarts, multistart
from ._progress import Job
from ._scheduling import scheduled
from ._smoothing import Smoother, lower_energy
from ._stabilize import random_start

#: A sparse loop is large from this many states and gains, and any loop from many more gains.
_LARGE_STATES, _LARGE_GAINS, _HUGE_GAINS = 9, 20, 600
_SPARSE_SHARE = 0.4
#: Up to this size a large network still gets restarts, if they are asked for or nothing stabilizes it.
_MOST_STATES_FOR_RESTARTS = 40
#: The order of the Schatten norm and the iterations, for each stage.
_TUNING = [(8, 20), (16, 30), (32, 40), (64, 60), (128, 100), (256, 150), (512, 150), (1024, 150)]
_WEIGHTING = [(128, 40), (256, 60), (512, 60), (1024, 60)]
_EXCHANGE_ITERATIONS = 50
#: Smoothing leaves an error of about this share, so the exchange need not be finer.
_LARGE_TOLERANCE = 1.5e-3
#: Up to this many parameters, scenarios can cover the set; past it, frequency weights stand in.
_FEW_PARAMETERS = 12
#: Gains tuned for one scenario are no start if another is worse by this factor.
_FRAGILE = 1.3
#: Constant gains this close to the lower bound leave a scheduled start nothing to win.
_NEAR_THE_BOUND = 1.1


def is_large(problem: Problem) -> bool:
    layout = problem._layout
    if len(problem.subsystems) == 1 and layout.order >= problem._model.sizes.states:
        return False
    if len(layout.gains) >= _HUGE_GAINS:
        return True
    if layout.sizes.states < _LARGE_STATES or len(layout.gains) < _LARGE_GAINS:
        return False
    A = problem._network.closed_loop(np.sqrt(np.arange(2.0, 2 + layout.count)), problem._set.center)[0]
    return bool(np.count_nonzero(A) < _SPARSE_SHARE * A.size)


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


def _design_small(job: Job, start: Array | None, hardest: Array, restarts: int | None) -> str:
    scenarios, improve = first_scenarios(job, hardest), exact_descent(job)
    dimension, usual = len(job.problem._set.varying), default_restarts(job, len(scenarios))
    candidates: list[tuple[float, Array]] = []
    if start is not None:
        start = restabilize(job, start, scenarios)[0]
        candidates.append((job.landscape(start).at(scenarios).top, start))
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


def _tuned(job: Job, hardest: Array) -> Array | None:
    """Gains for one scenario, from nothing; None if they do not stabilize it."""
    for size in (0.0, 0.3, 1.0):
        coefficients, stable = restabilize(job, random_start(job.problem, size, job.rng), hardest)
        if stable:
            damped = job.runner.map(lower_energy, job.problem, [(coefficients, hardest)])[0]
            return (
                Smoother(job, weighted=False)
                .descend(base_stage(job, hardest), damped, hardest, _TUNING)
                .coefficients
            )
    return None


def _design_large(job: Job, start: Array | None, hardest: Array) -> str | None:
    """None if no stabilizing gains were found."""
    fragile = False
    if start is None or not restabilize(job, start, hardest)[1]:
        simple = job.with_constant_gains()
        schedules_gains = simple is not job and job.quantity == COST
        try:
            constant = _tuned(simple, hardest)
        except Stopped:
            job.pending += [
                scheduled(job.problem, latest, hardest[0], job.rng)
                for latest in job.pending
                if schedules_gains
            ]
            raise
        if constant is None:
            return None
        start = simple.lifted(constant)
        level = job.landscape(start).at(hardest).top
        tried = [job.search(start, hardest, thorough=False)]
        if schedules_gains:
            tried.append(
                job.search(scheduled(job.problem, start, hardest[0], job.rng), hardest, thorough=False)
            )
        for entry in reversed(tried):
            if entry.found.top <= level * (1 + _LARGE_TOLERANCE) and job.confirm(
                entry, level * (1 + _LARGE_TOLERANCE)
            ):
                return "converged"
        best = min(job.searched[-len(tried) :], key=lambda entry: entry.found.top)
        start, fragile = best.coefficients, best.found.top > _FRAGILE * level
    start = restabilize(job, start, hardest)[0]
    # A ratio design is tight everywhere, so one scenario says little about it.
    if fragile or job.quantity != COST:
        return _cover(job, start, hardest, damp=fragile and job.quantity == COST)
    smoother = Smoother(job, weighted=len(job.problem._set.varying) > _FEW_PARAMETERS)
    return _smoothed_exchange(job, start, hardest, smoother, _WEIGHTING)


def _cover(job: Job, start: Array, hardest: Array, *, damp: bool) -> str | None:
    """On many scenarios. A random point tries every neighbourhood of a sparse network at once."""
    dimension = len(job.problem._set.varying)
    shares = np.vstack(
        [np.zeros(dimension), np.ones(dimension), random_shares(_affordable(job) ** 2, dimension, job.rng)]
    )
    scenarios = np.unique(np.vstack([hardest, job.missed, place(job.problem, shares)]), axis=0)
    start, stable = restabilize(job, start, scenarios)
    if not stable:
        return None
    if damp:
        start = job.runner.map(lower_energy, job.problem, [(start, scenarios)])[0]
    return _smoothed_exchange(
        job, start, scenarios, Smoother(job, weighted=False), _TUNING[:3] if damp else _TUNING[3:4]
    )


def _affordable(job: Job) -> int:
    """How many scenarios a round may add."""
    return int(np.clip(0.1 / math.sqrt(job.norm_seconds), 2, 8))


def _smoothed_exchange(
    job: Job, start: Array, first: Array, smoother: Smoother, schedule: list[tuple[int, int]]
) -> str:
    schedules = iter([schedule])

    def improve(coefficients: Array, scenarios: Array, excess: float) -> Descent:
        ordered = np.vstack([first[:1], scenarios[(scenarios != first[0]).any(axis=1)]])
        # No sharper than the scenarios so far deserve, since a soft maximum leaves room for the next ones.
        sharpness = 2 ** int(np.clip(math.log2(8 / max(excess, 1e-9)), 5, 10))
        return smoother.descend(
            base_stage(job, ordered, excess),
            coefficients,
            ordered,
            next(schedules, [(sharpness, _EXCHANGE_ITERATIONS)]),
        )

    most_new = _affordable(job) * (1 if job.quantity == COST else 2)
    return exchange(
        job,
        start,
        first,
        improve,
        most_new=most_new,
        tolerance=_LARGE_TOLERANCE,
        rounds=max(most_new**2, 8),
        excess=8 / schedule[-1][0],
    )


def design_auto(job: Job, start: Array | None, hardest: Array, restarts: int | None) -> str:
    """Returns a status, and leaves its designs in the job. `hardest` is one scenario to begin with."""
    manageable = job.problem._layout.sizes.states <= _MOST_STATES_FOR_RESTARTS
    status = (
        _design_large(job, start, hardest)
        if is_large(job.problem) and not (restarts and manageable)
        else None
    )
    return status or (
        _design_small(job, start, hardest, restarts) if manageable or not is_large(job.problem) else "stalled"
    )
