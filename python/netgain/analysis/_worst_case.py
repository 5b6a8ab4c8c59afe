"""The worst case of a strategy, as a search finds it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Array
from ..files._table import Names
from ..model._compiled import Compiled
from ..model._goals import H2, HINF
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ._audit import UNCONFIRMED
from ._landscape import COST, Landscape
from ._survey import Term, terms_of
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


def unstable_message(problem: Compiled, alpha: Array, coefficients: Array | None = None) -> str:
    where = problem.parameters.where(alpha)
    if coefficients is not None and problem.has_feedthrough:
        try:
            problem.network.closed_loop(coefficients, alpha)
        except InputError as error:
            return f"There is no closed loop{where}, as {error}."
    return f"The closed loop is unstable{where}. Pass the strategy to design as its start."


def is_attained(landscape: Landscape, alpha: Array, value: float) -> bool:
    """Whether a stored α lies in the set, and has the value that was stored with it."""
    problem = landscape.problem
    nearest = problem.network.project(alpha[None], False)
    shares = problem.parameters.shares(np.vstack([nearest, alpha]))
    if np.abs(shares[0] - shares[1]).max(initial=0) > SAME_VALUE:
        return False
    return math.isclose(landscape.at(alpha[None]).top, value, rel_tol=SAME_VALUE)


def _highest(
    landscape: Landscape, seed: int, time_limit: float | None, progress: Progress | None
) -> WorstCase:
    problem, watch = landscape.problem, Watch(landscape, time_limit)
    with watch.running():
        found = watch.search(generator(seed), progress)
    if watch.ending:
        found = watch.best()
    alpha, frequency = found.alphas[0], problem.in_radians(float(found.frequencies[0]))
    value, doubt = watch.audited(found)
    if doubt:
        return WorstCase(value, alpha, frequency, UNCONFIRMED, doubt)
    if math.isinf(value):
        return WorstCase(
            value, alpha, frequency, "unstable", unstable_message(problem, alpha, landscape.coefficients)
        )
    status, message = watch.verdict("A search found no worse point; certify can prove a bound.")
    return WorstCase(value, alpha, frequency, status, message)


def worst_case(
    problem: Problem,
    strategy: Strategy,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
    goal: str | None = None,
) -> WorstCase:
    """The highest H∞ norm over the parameter set that a search finds. `certify` proves a bound.

    Under `goals` it is the highest soft one; or that of the H∞ or H₂ goal named. `evaluate` judges them all.
    After `time_limit` seconds, or on Ctrl-C, the highest so far is returned, and `.status` says so.
    `progress` is called with the evaluations done and an estimate of their total.
    """
    form, results = compiled(problem), []
    norms = [term for term in terms_of(form) if not term.key or form.aims[term.key[0]].kind in (HINF, H2)]
    if goal is not None and form.aims:
        named = Names([form.aims[term.key[0]].name for term in norms if term.key], "H∞ or H₂ goal")
        norms = [norms[named.index(goal, "goal")]]
    chosen = [term for term in norms if not term.is_hard] or norms or [Term(form, COST)]
    share = (
        None
        if time_limit in (None, math.inf)
        else check.number(time_limit, "time_limit", least=0) / len(chosen)
    )
    for term in chosen:
        landscape = Landscape(
            term.channel, coefficients_for(form, strategy), term.quantity, Runner.on(executor)
        )
        results.append(_highest(landscape, seed, share, progress))
        if results[-1].status == "interrupted":
            break
    worst = max(results, key=lambda result: result.value)
    verdict = next((result for result in (worst, *results) if result.status != "found"), worst)
    return replace(worst, status=verdict.status, message=verdict.message)
