"""`evaluate`: a `Design` for gains that are given, searched and checked like any other."""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Array, PathName
from ..analysis._audit import UNCONFIRMED
from ..analysis._goal_results import unmet
from ..analysis._landscape import COST, OBJECTIVES, Landscape
from ..analysis._survey import Survey, is_plain
from ..analysis._worst_case import SAME_VALUE, generator, unstable_message
from ..files._arrays import SUFFIXES
from ..files._disk import as_path
from ..files._documents import read_document
from ..files._table import within
from ..model._compiled import MODELS, Compiled
from ..model._given import exported_strategy, named_strategy
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ._descent import within_limit
from ._goal import goal_for
from ._result import Design, from_document
from ._verdict import findings

GivenGains: TypeAlias = Strategy | Design | Mapping[str, Any] | PathName
#: The status and the method of such a design.
EVALUATED, GIVEN = "evaluated", "given"
_FOUND = "A thorough search found no worse point; certify can prove a bound."


def _read(problem: Compiled, path: PathName) -> Strategy:
    if as_path(path).suffix.lower() in SUFFIXES:
        return exported_strategy(problem, path)
    document = read_document(path)
    keys = {key.lower() for key in document} - {subsystem.name.lower() for subsystem in problem.subsystems}
    if keys & set(MODELS):
        raise InputError("is a problem file, not a file of gains")
    if {"problem", "gains"} <= keys:
        return _carried_over(problem, from_document(document).strategy)
    return named_strategy(problem, document)


def _carried_over(problem: Compiled, strategy: Strategy) -> Strategy:
    return strategy_of(problem, coefficients_for(problem, strategy))


def given_strategy(problem: Compiled, given: object) -> Strategy:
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
    whole = compiled(strategy.problem)
    problem, rng = whole.focus() if is_plain(whole) else whole, generator(seed)
    goal = goal_for(problem, objective, runner, generator(seed))
    coefficients = coefficients_for(whole, strategy)
    survey = Survey(goal.terms(problem), coefficients, runner)
    points, _ = survey.search(rng, thorough=True, hints=lambda _: hints)
    runner.check()
    found = findings(problem, goal, survey, points)
    worst = found.parameters
    if found.doubt:
        status, message = UNCONFIRMED, found.doubt
    elif math.isinf(found.value) and math.isinf(
        Landscape(problem, coefficients, COST, runner).at(worst[None]).top
    ):
        status, message = "unstable", unstable_message(problem, worst, coefficients)
    else:
        failed = unmet(problem, found.goals)
        notes = (failed and f"The gains miss their hard goals: {failed}", _FOUND, found.bound.note)
        status, message = EVALUATED, " ".join(filter(None, notes))
    return Design(
        strategy=strategy,
        value=found.value,
        lower_bound=found.lower_bound,
        worst_parameters=worst,
        _goals=found.goals,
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
    strategy: GivenGains,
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
    result = judge(given_strategy(compiled(problem), strategy), objective, Runner.on(executor), seed)
    limit = problem.gain_limit
    if limit and result.largest_gain > limit * (1 + SAME_VALUE):
        return replace(result, message=f"{result.message} The gains exceed the gain limit of {limit:g}.")
    own = compiled(result.problem)
    gains = coefficients_for(own, result.strategy)
    if own.layout.bounds and not np.allclose(within_limit(own, gains), gains, rtol=SAME_VALUE, atol=0):
        return replace(result, message=f"{result.message} The gains leave their bounds.")
    return result
