"""The default method, which picks its way by the problem's size and sparsity."""

import math

import numpy as np

from .._types import Array
from ..analysis._landscape import COST
from ..analysis._search import corners, place
from ..model._problem import Problem
from ..model._strategy import Strategy, coefficients_for
from ._descent import Descent
from ._exchange import base_stage, exact_descent, exchange, restabilize
from ._multistart import default_restarts, multistart
from ._progress import Job
from ._smoothing import Smoother
from ._stabilize import random_start

#: A sparse loop is large from this many states and gains, and any loop from many more gains.
_LARGE_STATES, _LARGE_GAINS, _HUGE_GAINS = 15, 30, 600
_SPARSE_SHARE = 0.35
#: The order of the Schatten norm and the iterations, for each stage.
_FIRST_SCHEDULE = [(8, 20), (16, 30), (32, 40), (64, 60), (128, 80), (256, 100), (512, 100), (1024, 100)]
_LATER_SCHEDULE = [(1024, 60)]
#: Smoothing leaves an error of about this share, so the exchange need not be finer.
_LARGE_TOLERANCE = 1.5e-3
_LARGE_ROUNDS = 6


def is_large(problem: Problem) -> bool:
    layout = problem._layout
    if (
        len(layout.gains) >= _HUGE_GAINS
        or layout.sizes.states < _LARGE_STATES
        or len(layout.gains) < _LARGE_GAINS
    ):
        return len(layout.gains) >= _HUGE_GAINS
    A = problem._network.closed_loop(np.sqrt(np.arange(2.0, 2 + layout.count)), problem._set.center)[0]
    return bool(np.count_nonzero(A) < _SPARSE_SHARE * A.size)


def _first_scenarios(job: Job, hardest: Array) -> Array:
    dimension = len(job.problem._set.varying)
    shares = corners(dimension)[: 8 if dimension <= 3 or dimension > 6 else 1]
    shares = np.vstack([shares, np.ones(dimension)])
    return np.unique(
        np.vstack([hardest, job.missed, place(job.problem, shares), job.problem._set.center]), axis=0
    )


def _design_small(job: Job, start: Array | None, hardest: Array, restarts: int | None) -> str:
    scenarios = _first_scenarios(job, hardest)
    stable = False
    if start is not None:
        start, stable = restabilize(job, start, scenarios)
    if start is None or not stable or restarts:
        stage = base_stage(job, scenarios)
        found = multistart(job, stage, scenarios, restarts or default_restarts(job, len(scenarios)))
        if start is None or not stable or found.value < job.landscape(start).at(scenarios).top:
            start, stable = found.coefficients, math.isfinite(found.value)
    if not stable:
        return "stalled"
    return exchange(job, start, scenarios, exact_descent(job), most_new=4 + 2 * len(job.problem._set.varying))


def _design_large(job: Job, start: Array | None, hardest: Array) -> str:
    problem, smoother = job.problem, Smoother(job.runner)
    # One scenario cannot tell the basis functions apart, so constant gains come first.
    simple = problem._with_constant_gains if start is None and "1" in problem.basis else problem

    def lifted(coefficients: Array) -> Array:
        return coefficients_for(problem, Strategy(simple, coefficients))

    def report(best: Descent, count: int = 1) -> None:
        job.offer(best.coefficients, best.value, "smoothing", count)

    simple_job = Job(simple, job.quantity, job.seed, job.runner, None)
    for size in (0.0, 0.3, 1.0):
        coefficients = random_start(simple, size, job.rng) if start is None or size else start
        coefficients, stable = restabilize(simple_job, coefficients, hardest)
        job.offer(lifted(coefficients), math.inf, "stabilize", 1)
        if stable:
            break
    else:
        return "stalled"
    stage = base_stage(job, hardest)
    if start is None or job.quantity == COST:
        coefficients = smoother.descend(
            simple,
            stage,
            coefficients,
            hardest,
            _FIRST_SCHEDULE,
            lambda best: report(best._replace(coefficients=lifted(best.coefficients))),
        ).coefficients
    coefficients = lifted(coefficients)
    if job.quantity != COST:
        # A ratio design equalizes a hundred scenarios and more, which only exact norms afford.
        return exchange(
            job,
            coefficients,
            hardest,
            exact_descent(job),
            most_new=2 * len(problem._set.varying) + 4,
            tolerance=_LARGE_TOLERANCE,
        )
    tuned = coefficients

    def improve(coefficients: Array, scenarios: Array, _: float) -> Descent:
        if coefficients is tuned:
            return Descent(coefficients, job.landscape(coefficients).at(scenarios).top, 0, True)
        return smoother.descend(
            problem,
            base_stage(job, scenarios),
            coefficients,
            scenarios,
            _LATER_SCHEDULE,
            lambda best: report(best, len(scenarios)),
        )

    return exchange(
        job, coefficients, hardest, improve, most_new=2, tolerance=_LARGE_TOLERANCE, rounds=_LARGE_ROUNDS
    )


def design_auto(job: Job, start: Array | None, restarts: int | None) -> str:
    """Returns a status, and leaves its designs in the job."""
    hardest = job.problem._set.center[None] if job.hardest is None else job.hardest.alphas[:1]
    return (
        _design_large(job, start, hardest)
        if is_large(job.problem)
        else _design_small(job, start, hardest, restarts)
    )
