"""`design`: runs a method, then reports what a final search bears out."""

import math
from collections.abc import Callable

import numpy as np

from .. import _checks as check
from .._errors import InputError, Stopped
from .._types import Array
from ..analysis._certificate import DEFAULT_GAP, Certificate, prove, seconds_allowed
from ..analysis._diagnosis import obstacle, unstabilizable_message
from ..analysis._landscape import ABSCISSA, COST, LOWER_BOUND, OBJECTIVES, RATIO, Points
from ..analysis._search import maximize, place, thorough_seconds
from ..model._compiled import Compiled
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ..parallel._executor import Executor
from ..parallel._runner import Runner, interrupt_requests
from ._algorithm1 import SubgradientMethod, design_by_subgradient
from ._auto import design_auto, is_large
from ._progress import Job, Searched, Step
from ._result import Design

METHODS = ("auto", "subgradient")
_MOST_RESTARTS = 100_000
_MOST_REDESIGNS = 5
#: A proof's worst point must exceed the design's value by this share to be designed for.
_WORTH_A_REDESIGN = 1e-3
#: By this share, the errors of J and J* can put a bound that is met above the value.
_ROUNDING = 1e-6
#: Up to this modelled time for one gradient of J*, its maximum is searched for.
_CHEAP_GRADIENT_SECONDS = 0.1

_MESSAGES = {
    "converged": "No step lowers the worst case found. It is a local optimum; another seed may do better.",
    "stalled": (
        "The method stopped gaining before it converged. Design again "
        "from this strategy, or with another seed."
    ),
    "iteration_limit": (
        "The method was still gaining at its last iteration. Design again from this strategy to go on."
    ),
    "time_limit": "The time limit ended the design. Design again from this strategy to go on.",
    "interrupted": "The design was interrupted. Design again from this strategy to go on.",
}


def _find_hardest(job: Job) -> Points:
    """Where J* is highest: a lower bound on every design, and a good first scenario."""
    landscape, dimension = job.landscape(quantity=LOWER_BOUND), len(job.problem.parameters.varying)
    if landscape.seconds_each * dimension < _CHEAP_GRADIENT_SECONDS:
        return maximize(landscape, job.rng, thorough=False)
    return landscape.at(place(job.problem, np.outer([1.0, 0.0], np.ones(dimension)))).ranked()


def _lower_bound(job: Job, best: Searched) -> float:
    worst = best.found.alphas[:1]
    hardest = job.hardest
    if hardest is None or not np.array_equal(hardest.alphas[:1], worst):
        at_worst = job.landscape(quantity=LOWER_BOUND).at(worst)
        hardest = at_worst if hardest is None else (hardest + at_worst).ranked()
    job.hardest = hardest
    bound = hardest.top
    if job.quantity != COST and math.isfinite(bound):
        optimum = job.landscape(best.coefficients, RATIO).readings(hardest.alphas[:1])[0, 2]
        bound = bound / optimum if bound < optimum * (1 - 1e-8) else 1.0
    return best.found.top if best.found.top < bound <= best.found.top * (1 + _ROUNDING) else bound


def _failure(job: Job, best: Searched) -> tuple[str, str]:
    """The status and the message where no stabilizing strategy was found."""
    problem = job.problem
    if job.hardest is not None and math.isinf(job.hardest.top):
        return "unstabilizable", unstabilizable_message(problem, job.hardest.alphas[0])
    rightmost = maximize(
        job.landscape(best.coefficients, ABSCISSA), job.rng, thorough=False, hints=best.found.alphas[:1]
    )
    suspects = [
        *rightmost.alphas[:3],
        best.found.alphas[0],
        *([] if job.hardest is None else job.hardest.alphas[:1]),
    ]
    for alpha in suspects:
        if reason := obstacle(problem, alpha):
            return "unstabilizable", reason
    remedies = [
        "a controller 'order'",
        *(["a higher gain_limit"] if problem.gain_limit else []),
        *(["more information or a larger basis"] if problem.parameters.names else []),
    ]
    return (
        "unstable",
        "No stabilizing strategy was found: a pole stays at real part "
        f"{rightmost.top:.3g}{problem.parameters.where(rightmost.alphas[0])}. No mode is fixed there, so "
        f"try {', '.join(remedies)}, or more restarts.",
    )


def _run_method(job: Job, method: SubgradientMethod | None, start: Array | None, restarts: int | None) -> str:
    try:
        if job.hardest is None:
            job.hardest = _find_hardest(job)
        if math.isinf(job.hardest.top):
            return "unstabilizable"
        if method:
            return design_by_subgradient(job, start, method)
        if start is not None and not job.searched:
            # So that the result is never worse than the start.
            job.search(start, job.hardest.alphas[:1], thorough=False)
        status = design_auto(job, start, job.hardest.alphas[:1], restarts)
        if not job.runner.stop.due:
            return status
    except Stopped:
        pass
    return "interrupted" if job.runner.stop.requested else "time_limit"


def _final_search_seconds(job: Job) -> float:
    """A guess, which is set aside from the time limit."""
    # Quick searches come first. A ratio has long climbs, and a sparse loop's norm is cheaper than modelled.
    factor = 0.7 if job.quantity == COST and is_large(job.problem) else 2.0
    return factor * thorough_seconds(job.landscape()) / min(job.runner.executor.workers, 8)


def run_design(
    problem: Compiled,
    runner: Runner,
    *,
    objective: str,
    method: str | SubgradientMethod,
    seed: int,
    time_limit: float | None,
    certify: bool,
    start: Array | None = None,
    restarts: int | None = None,
    gap: float = DEFAULT_GAP,
    progress: Callable[[Step], None] | None = None,
) -> Design:
    """`design` on checked arguments. The final search heeds only the stop of `runner`."""
    settings = (
        method
        if isinstance(method, SubgradientMethod)
        else SubgradientMethod()
        if method == "subgradient"
        else None
    )
    job = Job(problem, OBJECTIVES[objective], seed, runner, progress)
    job.pending = [] if start is None else [start]
    whole = runner.within(time_limit)
    spare = time_limit and max(_final_search_seconds(job), 0.3 * time_limit if certify else 0)
    limited = whole.within(time_limit and spare and time_limit - min(spare, time_limit / 2))
    certificate: Certificate | None = None
    with interrupt_requests(whole.stop):
        for _ in range(_MOST_REDESIGNS):
            job.runner = limited
            status = _run_method(job, settings, start, restarts)
            job.runner = runner
            best = job.best()
            if not certify or math.isinf(best.found.top):
                certificate = None
                break
            job.runner = whole
            certificate = prove(job.landscape(best.coefficients), best.found, gap)
            job.runner = runner
            job.record("proof", certificate.lower, 0)
            worse = certificate.lower > best.found.top * (1 + _WORTH_A_REDESIGN)
            best = job.amend(best, certificate.parameters, certificate.lower)
            if not worse or settings or limited.stop.due:
                break
            start, restarts = best.coefficients, None
        lower_bound = _lower_bound(job, best)
        message = _MESSAGES.get(status, "")
        if math.isinf(best.found.top):
            status, message = (
                (status, f"No stabilizing strategy was found yet. {message}")
                if limited.stop.due
                else _failure(job, best)
            )
    job.record("final", best.found.top, len(best.found))
    return Design(
        strategy_of(problem, best.coefficients),
        best.found.top,
        float(lower_bound),
        best.found.alphas[0],
        status,
        message,
        objective,
        "subgradient" if settings else "auto",
        seed,
        job.seconds,
        tuple(job.history),
        certificate,
    )


def design(
    problem: Problem,
    *,
    objective: str = "worst_case",
    method: str | SubgradientMethod = "auto",
    start: Strategy | Design | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    certify: bool = False,
    gap: float = DEFAULT_GAP,
    restarts: int | None = None,
    progress: Callable[[Step], None] | None = None,
) -> Design:
    """The strategy with the lowest worst case, or competitive ratio, that the method finds.

    Parameters
    ----------
    objective : "worst_case" or "ratio"
    method : "auto", or the paper's Algorithm 1 as "subgradient" or a `SubgradientMethod`
    start : a strategy to improve, also of a problem with less information or a smaller basis.
        With the default method the result is no worse, if the start keeps the gain limit.
    seed : the same seed gives the same design on any executor, unless a time limit ends it
    time_limit : in seconds. At the limit, or on Ctrl-C, the best design so far is returned, once
        the final search has found its value.
    certify : prove the value to within `gap`, and design again for any worse α that the proof finds
    restarts : the number of random starts, on problems too small for the smoothed method
    progress : called with each `Step` of the history

    Examples
    --------
    >>> import netgain as ng
    >>> design(ng.platoon(3, gain_limit=15)).value < 1.33
    True
    """
    form = compiled(problem)
    objective = check.choice(objective, "objective", OBJECTIVES)
    method = method if isinstance(method, SubgradientMethod) else check.choice(method, "method", METHODS)
    if method != "auto" and objective != "worst_case":
        raise InputError("method: Algorithm 1 minimizes the worst case; use method 'auto' for the ratio")
    strategy = start.strategy if isinstance(start, Design) else start
    return run_design(
        form,
        Runner.on(executor),
        objective=objective,
        method=method,
        seed=check.integer(seed, "seed", 0, 2**128),
        time_limit=seconds_allowed(time_limit),
        certify=check.flag(certify, "certify"),
        start=None if strategy is None else coefficients_for(form, strategy, "start"),
        restarts=None if restarts is None else check.integer(restarts, "restarts", 1, _MOST_RESTARTS),
        gap=check.number(gap, "gap", above=0),
        progress=progress,
    )
