"""The worst case of a strategy, as a search finds it."""

import math
from dataclasses import dataclass, field

import numpy as np

from .. import _checks as check
from .._types import Array
from ..model._compiled import Compiled
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ._audit import UNCONFIRMED
from ._landscape import COST, Landscape
from ._watch import Progress, Watch

#: A value that is computed again, perhaps on another processor, agrees to the digits that are shown.
SAME_VALUE = 1e-6


@dataclass(frozen=True)
class WorstCase:
    """The result of `worst_case`."""

    #: The norm at `parameters`; infinite if the loop is unstable there.
    value: float
    parameters: Array
    #: Of the peak, in rad/s.
    frequency: float
    #: "found", "unstable", "time_limit", "interrupted", or "unconfirmed" if a second check doubts the value.
    status: str
    message: str = field(repr=False)


def generator(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng([check.integer(seed, "seed", 0, 2**128), *purpose])


def unstable_message(problem: Compiled, alpha: Array) -> str:
    where = problem.parameters.where(alpha)
    return f"The closed loop is unstable{where}. Pass the strategy to design as its start."


def is_attained(landscape: Landscape, alpha: Array, value: float) -> bool:
    """Whether a stored α lies in the set, and has the value that was stored with it."""
    problem = landscape.problem
    nearest = problem.network.project(alpha[None], False)
    shares = problem.parameters.shares(np.vstack([nearest, alpha]))
    if np.abs(shares[0] - shares[1]).max(initial=0) > SAME_VALUE:
        return False
    return math.isclose(landscape.at(alpha[None]).top, value, rel_tol=SAME_VALUE)


def worst_case(
    problem: Problem,
    strategy: Strategy,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> WorstCase:
    """The highest H∞ norm over the parameter set that a search finds. `certify` proves a bound.

    After `time_limit` seconds, or on Ctrl-C, the highest so far is returned, and `.status` says so.
    `progress` is called with the evaluations done and an estimate of their total.
    """
    form = compiled(problem)
    landscape = Landscape(form, coefficients_for(form, strategy), COST, Runner.on(executor))
    watch = Watch(landscape, time_limit)
    with watch.running():
        found = watch.search(generator(seed), progress)
    if watch.ending:
        found = watch.best()
    alpha, frequency = found.alphas[0], float(found.frequencies[0])
    value, doubt = watch.audited(found)
    if doubt:
        return WorstCase(value, alpha, frequency, UNCONFIRMED, doubt)
    if math.isinf(value):
        return WorstCase(value, alpha, frequency, "unstable", unstable_message(form, alpha))
    status, message = watch.verdict("A search found no worse point; certify can prove a bound.")
    return WorstCase(value, alpha, frequency, status, message)
