"""The paper's Algorithm 1: projected subgradient ascent in α, then one descent step in the gains.

It has two repairs. The steps μ are counted from 1, since μ₀ is undefined, and a step in the gains
is halved until the loop stays stable, at the current α and at a few corners.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import _checks as check
from .._errors import Stopped
from .._types import Alpha, Array
from ..analysis._landscape import ABSCISSA
from ..analysis._subgradient import raw_subgradient
from ._descent import within_limit
from ._exchange import first_scenarios, restabilize
from ._progress import Job
from ._stabilize import random_start

_MOST_INNER_STEPS = 1000
_MOST_HALVINGS = 60


@dataclass(frozen=True)
class SubgradientMethod:
    """Algorithm 1 with its settings, to pass as `design(method=...)`."""

    #: μ_k = step / k
    step: float = 1.0
    #: The paper's ε and ϵ: the changes of J at which the loop in α, and the one in the gains, end.
    inner_tolerance: float = 1e-2
    outer_tolerance: float = 1e-3
    #: α(0); by default the low end of every range.
    alpha: Alpha | None = None
    iterations: int = 10_000

    def __post_init__(self) -> None:
        for name in ("step", "inner_tolerance", "outer_tolerance"):
            object.__setattr__(self, name, check.number(getattr(self, name), name, above=0))
        object.__setattr__(self, "iterations", check.integer(self.iterations, "iterations", 1))


def design_by_subgradient(job: Job, start: Array | None, method: SubgradientMethod) -> str:
    """Returns a status, and leaves its last iterate in the job."""
    problem = job.problem

    def projected(alpha: Array) -> Array:
        return problem.network.project(alpha[None], True)[0]

    def read(coefficients: Array, alpha: Array) -> tuple[float, Array, Array]:
        if job.runner.stop.due:
            raise Stopped
        value, _, in_gains, in_alpha = raw_subgradient(problem, coefficients, alpha)
        return value, in_gains, in_alpha

    alpha = projected(
        problem.parameters.lower if method.alpha is None else problem.parameters.point(method.alpha)
    )
    guards = first_scenarios(job, alpha[None])
    coefficients, stable = restabilize(
        job, random_start(problem, 0.0, job.rng) if start is None else start, guards
    )
    if not stable:
        return "stalled"
    coefficients = within_limit(problem, coefficients)
    value, in_gains, in_alpha = read(coefficients, alpha)
    for k in range(1, method.iterations + 1):
        previous = value
        for tau in range(1, _MOST_INNER_STEPS + 1):
            if math.isinf(value):
                # The paper assumes a stabilizing start, and has no subgradient here.
                guards = np.vstack([guards, alpha])
                coefficients, stable = restabilize(job, coefficients, guards)
                if not stable:
                    return "stalled"
                value, in_gains, in_alpha = read(coefficients, alpha)
            before, alpha = value, projected(alpha + method.step / tau * in_alpha.clip(-1e100, 1e100))
            value, in_gains, in_alpha = read(coefficients, alpha)
            if abs(value - before) <= method.inner_tolerance:
                break
        # Forbidden gains are not variables, which is the projection onto the graphs.
        for halvings in range(_MOST_HALVINGS):
            trial = within_limit(problem, coefficients - method.step / k / 2**halvings * in_gains)
            reading = read(trial, alpha)
            if math.isfinite(reading[0]) and job.landscape(trial, ABSCISSA).at(guards).top < 0:
                coefficients, (value, in_gains, in_alpha) = trial, reading
                break
        job.offer(coefficients, value, "subgradient", 1)
        if abs(value - previous) <= method.outer_tolerance:
            return "converged"
    return "iteration_limit"
