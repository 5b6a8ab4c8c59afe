"""`evaluate`: a `Design` for gains that are given, searched and checked like any other."""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .. import _checks as check
from .._errors import InputError
from .._types import Array, PathName
from ..analysis._audit import UNCONFIRMED, audit
from ..analysis._bound import highest_bound, raised_at
from ..analysis._landscape import OBJECTIVES, Landscape
from ..analysis._search import maximize
from ..analysis._worst_case import SAME_VALUE, generator, unstable_message
from ..files._arrays import SUFFIXES
from ..files._disk import as_path
from ..files._documents import read_document
from ..files._table import within
from ..model._compiled import Compiled
from ..model._given import exported_strategy, named_strategy
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ._goal import GOALS
from ._result import Design, from_document

#: The status and the method of such a design.
EVALUATED, GIVEN = "evaluated", "given"
_FOUND = "A thorough search found no worse point; certify can prove a bound."


def _read(problem: Compiled, path: PathName) -> Strategy:
    if as_path(path).suffix.lower() in SUFFIXES:
        return exported_strategy(problem, path)
    document = read_document(path)
    keys = {key.lower() for key in document} - {subsystem.name.lower() for subsystem in problem.subsystems}
    if keys & {"plant", "platoon"}:
        raise InputError("is a problem file, not a file of gains")
    if {"problem", "gains"} <= keys:
        return _carried_over(problem, from_document(document).strategy)
    return named_strategy(problem, document)


def _carried_over(problem: Compiled, strategy: Strategy) -> Strategy:
    return strategy_of(problem, coefficients_for(problem, strategy))


def _strategy(problem: Compiled, given: object) -> Strategy:
    if isinstance(given, str | os.PathLike):
        with within(given):
            return _read(problem, given)
    if isinstance(given, Mapping):
        return named_strategy(problem, given)
    if isinstance(given, Design | Strategy):
        return _carried_over(problem, given.strategy if isinstance(given, Design) else given)
    raise InputError(
        f"strategy: expected gains by name, a Strategy, a Design or a file, but found {check.shown(given)}"
    )


def judge(
    strategy: Strategy, objective: str, runner: Runner, seed: int = 0, hints: Array | None = None
) -> Design:
    """`evaluate` on checked arguments."""
    began = time.monotonic()
    problem = compiled(strategy.problem)
    landscape = Landscape(problem, coefficients_for(problem, strategy), OBJECTIVES[objective], runner)
    found = maximize(landscape, generator(seed), thorough=True, hints=hints)
    worst = found.alphas[0]
    value, doubt = audit(landscape, worst, found.top)
    bound = raised_at(landscape, highest_bound(problem, runner, generator(seed)), worst)
    lower_bound = float(GOALS[objective](bound).lower_bound(landscape, bound))
    if lower_bound > value * (1 + SAME_VALUE):
        doubt = f"The value is below the lower bound of {lower_bound:.6g}, so rounding has spoiled one."
    else:
        lower_bound = min(lower_bound, value)
    if doubt:
        status, message = UNCONFIRMED, doubt
    elif math.isinf(value) and math.isinf(landscape.readings(worst[None])[0, 1]):
        status, message = "unstable", unstable_message(problem, worst)
    else:
        status, message = EVALUATED, f"{_FOUND} {bound.note}".strip()
    return Design(
        strategy=strategy,
        value=value,
        lower_bound=lower_bound,
        worst_parameters=worst,
        status=status,
        message=message,
        objective=objective,
        method=GIVEN,
        seed=seed,
        seconds=time.monotonic() - began,
        history=(),
    )


def evaluate(
    problem: Problem,
    strategy: Strategy | Design | Mapping[str, Any] | PathName,
    *,
    objective: str = "worst_case",
    seed: int = 0,
    executor: Executor | None = None,
) -> Design:
    """The worst case, or the ratio, of given gains: a `Design` to save, report, prove or start from.

    `strategy` may be a table of gains by subsystem and signal name, each a number or an expression in
    the parameters; or the path of such a table, of a design file, or of an exported file. Functions that
    the problem's basis lacks are added to that of the result's problem.

    >>> import netgain as ng
    >>> law = {"v": "-4 * m", "gap_ahead": 1, "gap_behind": -1}
    >>> evaluate(ng.platoon(3), {"all": law}).strategy.formulas()["vehicle 2"]
    ['u2 = 1*d12 - 4*m2*v2 - 1*d23']
    """
    objective = check.choice(objective, "objective", OBJECTIVES)
    seed = check.integer(seed, "seed", 0, 2**128)
    result = judge(_strategy(compiled(problem), strategy), objective, Runner.on(executor), seed)
    limit = problem.gain_limit
    if limit and result.largest_gain > limit * (1 + SAME_VALUE):
        return replace(result, message=f"{result.message} The gains exceed the gain limit of {limit:g}.")
    return result
