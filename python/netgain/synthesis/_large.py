"""The default method on a large network: tune for one scenario, schedule, and add scenarios if needed."""

import math

import numpy as np

from .._errors import Stopped
from .._types import Array
from ..analysis._landscape import COST
from ..analysis._search import place, random_shares
from ._descent import Descent
from ._exchange import base_stage, exchange, restabilize
from ._pool import design_on_pool, fits_a_pool
from ._progress import Job
from ._scheduling import scheduled
from ._smoothing import Smoother, lower_energy
from ._stabilize import random_start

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


def _first_guesses(job: Job, hardest: Array) -> list[Array]:
    """Gains tuned for one scenario, the most promising last; none if they do not stabilize it."""
    simple = job.with_constant_gains()

    def with_schedule(constant: Array) -> list[Array]:
        schedules = simple is not job and job.quantity == COST
        return [constant, scheduled(job.problem, constant, hardest[0], job.rng)] if schedules else [constant]

    try:
        tuned = _tuned(simple, hardest)
    except Stopped:
        job.pending = [guess for latest in job.pending for guess in with_schedule(latest)]
        raise
    return [] if tuned is None else with_schedule(simple.lifted(tuned))


def design_large(job: Job, start: Array | None, hardest: Array) -> str | None:
    """A status; None if no stabilizing gains were found."""
    stable = fragile = False
    if start is not None:
        start, stable = restabilize(job, start, hardest)
    if start is None or not stable:
        guesses = _first_guesses(job, hardest)
        if not guesses:
            return None
        level = job.on_scenarios(guesses[0], hardest).top * (1 + _LARGE_TOLERANCE)
        tried = [job.search(guess, hardest, thorough=False) for guess in guesses]
        if any(entry.found.top <= level and job.confirm(entry, level) for entry in reversed(tried)):
            return "converged"
        best = min(job.searched[-len(tried) :], key=lambda entry: entry.found.top)
        start, fragile = restabilize(job, best.coefficients, hardest)[0], best.found.top > _FRAGILE * level
    # A ratio design is tight everywhere, so one scenario says little about it.
    if fragile or job.quantity != COST:
        if fits_a_pool(job):
            return design_on_pool(job, start, hardest)
        return _cover(job, start, hardest, damp=fragile and job.quantity == COST)
    smoother = Smoother(job, weighted=len(job.problem.parameters.varying) > _FEW_PARAMETERS)
    return _smoothed_exchange(job, start, hardest, smoother, _WEIGHTING)


def _cover(job: Job, start: Array, hardest: Array, *, damp: bool) -> str | None:
    """Where a pool costs too much. A random point tries every neighbourhood of a sparse network at once."""
    dimension = len(job.problem.parameters.varying)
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
