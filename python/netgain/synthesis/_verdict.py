"""What a finished design has established, in words."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._errors import Stopped
from .._types import Array
from ..analysis._bound import Bound
from ..analysis._confirmation import confirmed
from ..analysis._diagnosis import is_examined_whole, obstacle, unstabilizable_message
from ..analysis._goal_results import GoalResult, goal_results, overall
from ..analysis._landscape import ABSCISSA, COST, Points
from ..analysis._search import maximize
from ..analysis._survey import Survey
from ..model._compiled import Compiled
from ._archive import Depth, Searched
from ._goal import Goal
from ._run import Run

#: So many of the α with the rightmost poles are examined for a fixed mode.
_SUSPECTS = 3

_GO_ON = "Design again from this strategy to go on."
ENDINGS = {
    "converged": (
        "The steps have stopped gaining, and a thorough search finds nothing more than {tolerance:.2%} above "
        "the samples that they used. That proves no optimum; another seed may do better."
    ),
    "stalled": (
        "Further rounds brought no gain, though the search still finds points above the samples. "
        "Design again from this strategy, or with another seed."
    ),
    "iteration_limit": f"The method was still gaining at its last iteration. {_GO_ON}",
    "time_limit": f"The time limit ended the design. {_GO_ON}",
    "interrupted": f"The design was interrupted. {_GO_ON}",
}
AT_THE_BOUND = "The value is within {gap:.2%} of the lower bound, so no strategy is better by more."
FEASIBLE = "All hard goals hold, as far as a thorough search finds. None is soft, so nothing was minimized."
INFEASIBLE = (
    "No gains were found that meet all hard goals. The method is local, so more restarts may find some; "
    "else relax a goal, or allow a higher gain limit or order."
)
NOT_CHECKED = "The second check of the value was cut short, so run worst_case on it."
#: By this share, the errors of J and J* can put a bound that is met above the value.
_ROUNDING = 1e-6
DEPTHS = {
    Depth.PARTIAL: "Its search over the parameters was cut short, so run worst_case or certify on it.",
    Depth.QUICK: "It had a quick search over the parameters, but no time for the thorough one.",
    Depth.THOROUGH: "",
}


class Findings(NamedTuple):
    value: float
    parameters: Array
    #: Empty for a problem that states no goals.
    goals: tuple[GoalResult, ...]
    #: A sentence, if a second check doubts a value.
    doubt: str
    is_checked: bool
    #: On J, and on the value.
    bound: Bound
    lower_bound: float


def findings(problem: Compiled, goal: Goal, survey: Survey, found: Points) -> Findings:
    """What is to be reported of a search, as far as the survey's time allows for checks and bounds."""
    goals: tuple[GoalResult, ...] = ()
    if goal.is_several:
        goals, doubt = goal_results(problem, survey, found)
        value, alpha = overall(goals)
    else:
        (value, doubt), alpha = confirmed(survey.landscape(0), found[:1]), found.alphas[0]
    is_checked, bound = not survey.runner.stop.due, goal.bound
    lower_bound = bound.value if math.isinf(bound.value) or goal.quantity == COST else goal.floor
    with suppress(Stopped):
        bound, lower_bound = goal.raised(survey, alpha)
    if lower_bound > value * (1 + _ROUNDING):
        doubt = (
            f"The value is below the lower bound of {lower_bound:.6g}, so rounding has spoiled one of them."
        )
    else:
        lower_bound = min(lower_bound, value)
    return Findings(value, alpha, goals, doubt, is_checked, bound, float(lower_bound))


def failure(run: Run, best: Searched, bound: Bound) -> tuple[str, str]:
    """The status and the message where no stabilizing strategy was found."""
    problem = run.problem
    if math.isinf(bound.value):
        return "unstabilizable", unstabilizable_message(problem, bound.alpha)
    poles = run.landscape(best.coefficients, ABSCISSA)
    unstable = best.found.alphas[[np.argmax(best.found.values)]]
    # A sparse loop's rightmost pole has no gradient to climb by.
    rightmost = (
        poles.at(unstable)
        if problem.network.is_sparse
        else maximize(poles, run.rng, thorough=False, hints=unstable)
    )
    for alpha in (*rightmost.alphas[:_SUSPECTS], *unstable, bound.alpha):
        run.runner.check()
        if reason := obstacle(problem, alpha):
            return "unstabilizable", reason
    if rightmost.top < 0 and any(aim.kind == "h2" for aim in problem.aims):
        return (
            "unstable",
            "The H₂ norm is infinite though the loop is stable: it has feedthrough, or is too stiff.",
        )
    remedies = ["wider bounds"] * bool(problem.layout.bounds) + ["a controller 'order'"]
    if problem.gain_limit:
        remedies.append("a higher gain_limit")
    if problem.parameters.names:
        remedies.append("more information or a larger basis")
    where = problem.parameters.where(rightmost.alphas[0])
    pole = (
        f"modulus {math.exp(min(rightmost.top, 700)):.4g}" if problem.dt else f"real part {rightmost.top:.3g}"
    )
    cleared = (
        "No mode is fixed there"
        if is_examined_whole(problem)
        else "Every unstable state is linked to u and y"
    )
    return (
        "unstable",
        f"No stabilizing strategy was found: a pole stays at {pole}{where}. "
        f"{cleared}, so try {', '.join(remedies)}, or more restarts.",
    )
