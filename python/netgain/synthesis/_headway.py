"""`minimal_headway`: how closely a platoon may drive and still meet its hard goals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from .. import _checks as check
from .._types import Array
from ..analysis._survey import Survey, terms_of
from ..model._cacc import required
from ..model._compiled import Compiled
from ..model._goals import HINF, POLES, STRING
from ..model._lengths import shortened, with_one_law, with_settings
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for, strategy_of
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ._design import run_design
from ._evaluate import GivenGains, given_strategy, judge
from ._result import Design
from .starts._feasible import feasible_gains

#: In seconds: the headways that are looked at.
_SHORTEST, _LONGEST = 1e-3, 100.0
#: The bisection's relative accuracy, for given gains and for designs.
_GIVEN_ACCURACY, _DESIGN_ACCURACY = 1e-4, 1e-3
#: The steps up to a first headway that serves. A goal may hold only between two headways, so they are short.
_GIVEN_RUNG, _DESIGN_RUNG = 1.1, 2.0
#: The headway's own pole is at -1 / headway, and must keep this share clear of a decay.
_CLEAR_OF_THE_DECAY = 1e-4
#: So often may a thorough search find that the headway must grow after all.
_MOST_ROUNDS = 20

Found = TypeVar("Found")


@dataclass(frozen=True)
class Headway:
    """The result of `minimal_headway`."""

    #: In seconds; infinite if no headway meets the hard goals.
    value: float
    #: At that headway; else at the last one tried.
    design: Design = field(repr=False)
    #: "found" or "infeasible"; or the design's status, if that doubts its value.
    status: str
    message: str = field(repr=False)


@dataclass
class _Bracket(Generic[Found]):
    """Around the least headway at which `attempt` finds something. It gets the last that was found."""

    attempt: Callable[[float, Found | None], Found | None]
    low: float
    high: float = math.inf
    found: Found | None = None

    def probe(self, headway: float) -> None:
        found = self.attempt(headway, self.found)
        if found is None:
            self.low = headway
        else:
            self.high, self.found = headway, found

    def close(self, first: float, longest: float, rung: float, accuracy: float) -> None:
        self.probe(min(first, longest))
        while self.found is None and self.low < longest:
            self.probe(min(self.low * rung, longest))
        while self.found is not None and self.high > max(self.low * (1 + accuracy), _SHORTEST):
            self.probe(max(math.sqrt(self.low * self.high), self.high / _DESIGN_RUNG, _SHORTEST))


def _with_goals(problem: Compiled, *, only_hard: bool) -> Compiled:
    """With string stability among them. A problem that states none keeps its norm as the soft one."""
    goals = [aim.table | {"name": aim.name} for aim in problem.aims if aim.bound is not None or not only_hard]
    goals += [{"kind": HINF}] * (not problem.aims and not only_hard)
    goals += [{"kind": STRING}] * all(aim.kind != STRING for aim in problem.aims)
    is_same = len(goals) == len(problem.aims) and any(aim.kind == STRING for aim in problem.aims)
    return problem if is_same else Compiled(problem.source | {"goals": goals})


def _longest(problem: Compiled) -> float:
    decays = [aim.table.get("decay", 0) for aim in problem.aims if aim.kind == POLES]
    return min([_LONGEST] + [(1 - _CLEAR_OF_THE_DECAY) / decay for decay in decays if decay])


def _for_given_gains(problem: Compiled, gains: Array, runner: Runner, seed: int) -> Design:
    """Bisects on a few α, and adds those that a search then finds to fail."""
    hard, points = _with_goals(problem, only_hard=True), [problem.parameters.center]

    def holds(headway: float, _: object) -> bool | None:
        survey = Survey(terms_of(with_settings(hard, headway=headway)), gains, runner)
        return survey.at(np.array(points)).values.max() <= 1 or None

    bracket = _Bracket(holds, 0.0)
    assert problem.convoy
    bracket.probe(min(problem.convoy.table["headway"], _longest(problem)))
    for _ in range(_MOST_ROUNDS):
        first = bracket.high if bracket.found else _SHORTEST
        bracket = _Bracket(holds, 0.0)
        bracket.close(first, _longest(problem), _GIVEN_RUNG, _GIVEN_ACCURACY)
        own = with_settings(problem, headway=bracket.high if bracket.found else bracket.low)
        design = judge(strategy_of(own, gains), "worst_case", runner, seed, np.array(points))
        failures = [goal.parameters for goal in design.goals if not goal.met]
        if not (failures and bracket.found):
            break
        points += failures
    return design


def _as_a_design(problem: Compiled, runner: Runner, seed: int) -> Design:
    """Bisects on a short platoon under one law, where that can stand in."""
    hard = _with_goals(problem, only_hard=True)
    simple = shortened(hard) or with_one_law(hard)

    def attempt(headway: float, best: Array | None) -> Array | None:
        return feasible_gains(with_settings(simple, headway=headway), best, runner, seed)

    def designed(headway: float, gains: Array | None) -> Design:
        own = with_settings(problem, headway=headway)
        start = None if gains is None else coefficients_for(own, strategy_of(simple, gains), is_start=True)
        return run_design(
            own,
            runner,
            objective="worst_case",
            method="auto",
            seed=seed,
            time_limit=None,
            certify=False,
            start=start,
        )

    assert problem.convoy
    bracket = _Bracket(attempt, 0.0)
    bracket.close(problem.convoy.table["headway"], _longest(problem), _DESIGN_RUNG, _DESIGN_ACCURACY)
    if bracket.found is None:
        return designed(bracket.low, None)
    headway = bracket.high
    for step in range(_MOST_ROUNDS):
        design = designed(headway, bracket.found)
        if all(goal.met for goal in design.goals) or headway >= _longest(problem):
            break
        headway = min(headway * (1 + _DESIGN_ACCURACY * 2**step), _longest(problem))
    return design


def least_headway(problem: Compiled, strategy: Strategy | None, runner: Runner, seed: int) -> Headway:
    """`minimal_headway` on checked arguments."""
    required(
        problem.convoy, "a headway is sought for a [cacc]; that of a [platoon] changes only what z counts"
    )
    if strategy is None:
        design = _as_a_design(_with_goals(problem, only_hard=False), runner, seed)
    else:
        own = _with_goals(compiled(strategy.problem), only_hard=False)
        design = _for_given_gains(own, coefficients_for(own, strategy), runner, seed)
    headway = design.problem.to_dict()["cacc"]["headway"]
    if not all(goal.met for goal in design.goals):
        message = (
            f"No headway up to {headway:.4g} s was found to meet the hard goals. There: {design.message}"
        )
        return Headway(math.inf, design, "infeasible", message)
    if design.status == "unconfirmed":
        return Headway(headway, design, design.status, design.message)
    if headway <= _SHORTEST:
        return Headway(
            headway, design, "found", f"The hard goals hold down to {headway:g} s, the least that is tried."
        )
    rest = (
        "For these gains, a shorter one fails"
        if strategy
        else "A local method found no gains for a shorter one"
    )
    return Headway(headway, design, "found", f"The hard goals hold at this headway, as searched. {rest}.")


def minimal_headway(
    problem: Problem, strategy: GivenGains | None = None, *, seed: int = 0, executor: Executor | None = None
) -> Headway:
    """The least headway at which a `cacc` meets its hard goals for every α, string stability among them.

    With a `strategy`, in any form that `evaluate` takes, the headway is for those gains. Without one, gains
    are designed for each headway tried. The problem's own headway is only the first guess.

    >>> import netgain as ng
    >>> law = {"all": {"e": 0.2, "de": 0.7}}
    >>> round(minimal_headway(ng.cacc(3, link=False), law).value, 2)
    3.16
    """
    form = compiled(problem)
    given = None if strategy is None else given_strategy(form, strategy)
    return least_headway(form, given, Runner.on(executor), check.integer(seed, "seed", 0, 2**128))
