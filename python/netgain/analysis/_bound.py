"""A lower bound on the worst case of every controller: the highest J* found, or a cheaper one."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._errors import Stopped
from .._types import Array
from ..model._compiled import Compiled
from ..parallel._runner import Runner
from ._interpolation import interpolation_bound
from ._landscape import LOWER_BOUND, Landscape
from ._search import maximize
from ._shares import uniform_corners

#: In modelled seconds of one J*: up to the first it is solved often, and past the second not at all.
_SEARCHED_SECONDS, _MOST_SECONDS = 0.1, 1.0
#: A hard J* takes this many times its modelled time, and one that is cut short has only wasted it.
_HARD = 30
_CHEAPER = "J* would take too long, so the lower bound is a cheaper one, which may be below it."


@dataclass(frozen=True)
class Bound:
    #: Infinite if the plant is unstabilizable at `alpha`.
    value: float
    #: Where it is attained, which is also a good first scenario.
    alpha: Array
    #: Whether no measurement sees w, so that J* itself bounds every controller.
    is_state_feedback: bool
    #: Empty if the value is from J*.
    note: str = ""


def highest_bound(problem: Compiled, runner: Runner, rng: np.random.Generator) -> Bound:
    """As good as the runner's time allows."""
    landscape = Landscape(problem, np.zeros(problem.layout.count), LOWER_BOUND, runner)
    dimension = len(problem.parameters.varying)
    ends = uniform_corners(problem)
    bound = Bound(0.0, ends[0], not problem.model.entries.get("Dyw"), "There was no time for a lower bound.")
    with suppress(Stopped):
        if landscape.seconds_each * max(dimension, 1) < _SEARCHED_SECONDS:
            found = maximize(landscape, rng, thorough=False)
        else:
            if landscape.seconds_each > _SEARCHED_SECONDS:
                for alpha in ends:
                    bound = _higher(bound, interpolation_bound(problem, alpha, runner), alpha, _CHEAPER)
                ends = bound.alpha[None]
                if not _is_affordable(landscape):
                    return replace(bound, note=_CHEAPER)
            found = landscape.at(ends).ranked()
        return _higher(replace(bound, note=""), found.top, found.alphas[0], "")
    return bound


def _is_affordable(optimum: Landscape) -> bool:
    if optimum.seconds_each > _MOST_SECONDS and optimum.problem.network.is_sparse:
        return False
    left = optimum.runner.stop.seconds_left
    return left is None or _HARD * optimum.seconds_each < left


def _higher(bound: Bound, value: float, alpha: Array, note: str) -> Bound:
    return (
        Bound(value, alpha, bound.is_state_feedback, note)
        if value > bound.value or value == 0 == bound.value
        else bound
    )


def raised_at(landscape: Landscape, bound: Bound, alpha: Array) -> Bound:
    """With the bound at one more point."""
    optimum = landscape.of(LOWER_BOUND)
    if math.isinf(bound.value) or (np.array_equal(alpha, bound.alpha) and bound.note in ("", _CHEAPER)):
        return bound
    if optimum.seconds_each > _SEARCHED_SECONDS:
        return _higher(
            bound, interpolation_bound(landscape.problem, alpha, landscape.runner), alpha, _CHEAPER
        )
    return _higher(bound, optimum.at(alpha[None]).top, alpha, "")
