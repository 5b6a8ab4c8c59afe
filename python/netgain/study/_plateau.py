"""Whether a case can gain anything over the one that it contains.

A worst case is never below the norm at one α. So if gains that are free, and tuned for the worst α of the
contained case alone, do no better there, then more information is of no use. That takes no search over α.
"""

from dataclasses import replace
from typing import Any

from .._types import Array
from ..analysis._landscape import COST, Landscape
from ..analysis._worst_case import is_attained
from ..model._compiled import Compiled
from ..model._platoon import _UNCERTAIN as UNCERTAIN
from ..model._problem import compiled, public
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ..parallel._runner import Runner
from ..synthesis._design import run_design
from ..synthesis._result import Design
from ..synthesis._run import Step

#: A gain below this share is within what two designs of one problem differ by.
_NO_GAIN = 2e-4
#: Of a case's time limit.
_TIME_SHARE = 0.2
_MESSAGE = (
    "It has the gains of the case that it started from. Gains tuned for that one's worst parameters alone "
    f"do no more than {_NO_GAIN:.2%} better there. That proves no optimum; another seed may do better."
)


def frozen(problem: Compiled, alpha: Array) -> Compiled:
    """The problem at one α, with constant gains that are all independent."""
    source: dict[str, Any] = problem.unshared_source | {"strategy": {"degree": 0}, "constraints": []}
    points = {
        name: [value, value] for name, value in zip(problem.parameters.names, alpha.tolist(), strict=True)
    }
    if not problem.platoon:
        return Compiled(source | {"parameters": points})
    each = {
        key: [points.get(f"{stem}{i + 1}", list(ends)) for i, ends in enumerate(problem.platoon.each[key])]
        for key, stem in UNCERTAIN.items()
    }
    return Compiled(
        source | {"platoon": source["platoon"] | each | {"information": "none", "shared_gains": False}}
    )


def on_plateau(
    problem: Compiled, gains: Array, origin: Design, runner: Runner, limit: float | None
) -> Design | None:
    """The design of `problem` with the origin's `gains`, if tuning finds nothing to gain."""
    alpha = origin.worst_parameters
    if (
        origin.objective != "worst_case"
        or problem.aims
        or not problem.is_basic
        or (problem.convoy and not problem.platoon)
        or origin.status != "converged"
        or not len(problem.parameters.varying)
    ):
        return None
    if not is_attained(Landscape(problem, gains, COST, runner), alpha, origin.value):
        return None
    alone = frozen(problem, alpha)
    start = Strategy.from_gains(public(alone), {"1": strategy_of(problem, gains)(alpha)})
    tuned = run_design(
        alone,
        runner,
        objective="worst_case",
        method="auto",
        seed=origin.seed,
        time_limit=limit and _TIME_SHARE * limit,
        certify=False,
        start=coefficients_for(alone, start),
    )
    if tuned.status != "converged" or tuned.value * (1 + _NO_GAIN) < origin.value:
        return None
    # The lower bound knows nothing of information and bases, but it does of the measurements.
    is_alike = alone == frozen(compiled(origin.problem), alpha)
    return replace(
        origin,
        strategy=strategy_of(problem, gains),
        lower_bound=origin.lower_bound if is_alike else min(tuned.lower_bound, origin.value),
        message=_MESSAGE,
        seconds=tuned.seconds,
        history=(Step("final", origin.value, 1, tuned.seconds),),
    )
