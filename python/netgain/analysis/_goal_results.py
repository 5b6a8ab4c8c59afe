"""What each goal comes to at its worst point, with a second check of that value."""

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..model._compiled import Compiled
from ..model._goals import MARGIN, STRING, Aim
from ._confirmation import confirmed
from ._landscape import MET, Landscape, Points
from ._string_stability import speed_gain
from ._survey import Survey


@dataclass(frozen=True)
class GoalResult:
    """An entry of `Design.goals`."""

    name: str
    #: "hinf", "h2", "poles", "margin" or "string_stability".
    kind: str
    #: The worst found: a norm, a disk margin, or a string gain. For poles, the largest of each limit over
    #: what a pole has, which is 1 on the region's border.
    value: float
    #: None for a soft goal. A margin must be at least its bound, and the others at most.
    bound: float | None
    parameters: Array
    #: Whether the loop is stable and the bound holds, as far as a search found.
    met: bool


def _result(aim: Aim, landscape: Landscape, point: Points, scale: float) -> tuple[GoalResult, str]:
    alpha, measure = point.alphas[0], float(point.values[0])
    if aim.kind == STRING:
        value, doubt = speed_gain(landscape, alpha, measure)
        share = max(measure, value / (aim.bound or 1.0))
    else:
        value, doubt = confirmed(landscape, Points(point.alphas, point.values * scale, point.frequencies))
        share = value / scale
    is_met = math.isfinite(value) and (aim.bound is None or share <= 1 + MET)
    result = GoalResult(
        aim.name, aim.kind, 1 / value if aim.kind == MARGIN else value, aim.bound, alpha, is_met
    )
    return result, doubt and f"The goal {aim.name!r} is in doubt. {doubt}"


def goal_results(problem: Compiled, survey: Survey, found: Points) -> tuple[tuple[GoalResult, ...], str]:
    """From what a search of the survey found; and any doubts."""
    results, doubts = [], []
    for index, aim in enumerate(problem.aims):
        own = found[np.isin(found.terms, [k for k, term in enumerate(survey.terms) if term.goal == index])]
        point = own[[np.argmax(own.values)]]
        number = point.terms[0]
        result, doubt = _result(aim, survey.landscape(number), point, survey.terms[number].scale)
        results.append(result)
        doubts.append(doubt)
    return tuple(results), " ".join(filter(None, doubts))


def overall(results: tuple[GoalResult, ...]) -> tuple[float, Array]:
    """The largest soft goal with its α. Without one, the largest quotient of a hard goal and its bound."""

    def size(result: GoalResult) -> float:
        if result.kind == MARGIN:
            return (result.bound or 1.0) / result.value if result.value else math.inf
        return result.value / (result.bound or 1.0)

    unstable = [result for result in results if math.isinf(size(result))]
    worst = max(unstable or [result for result in results if result.bound is None] or results, key=size)
    return size(worst), worst.parameters


def in_words(result: GoalResult) -> str:
    noun = {"poles": "quotient", MARGIN: "disk margin", STRING: "speed gain"}.get(result.kind, "norm")
    if result.bound is None:
        return f"{noun} {result.value:.6g}, minimized"
    side = "least" if result.kind == MARGIN else "most"
    return f"{noun} {result.value:.6g}, {'met' if result.met else 'NOT met'} (at {side} {result.bound:g})"


def unmet(problem: Compiled, results: tuple[GoalResult, ...]) -> str:
    """A sentence on the goals that do not hold, with their α."""
    failed = [
        f"{result.name!r} has the {in_words(result)}{problem.parameters.where(result.parameters)}"
        for result in results
        if not result.met
    ]
    return f"{'; '.join(failed)}." if failed else ""
